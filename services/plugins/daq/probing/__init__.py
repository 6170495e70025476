"""Trying a real board through one wire from an output to an input."""
