"""The keeper: one host's processes and files."""
