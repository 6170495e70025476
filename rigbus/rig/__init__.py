"""Rig files, and the processes that make a rig."""
