"""Protocols written in Python."""
