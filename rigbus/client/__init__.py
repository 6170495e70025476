"""A rig from outside: what scripts, the command line and the console do to one that is up."""
