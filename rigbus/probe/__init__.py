"""Trying an arena or a DAQ with no animal: what is found, and the file that keeps it."""
