"""Trying an arena with no animal in it: what is found, and the file that keeps it."""
