"""One folder a process. Services import the library and never each other."""
