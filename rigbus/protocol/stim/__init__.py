"""Readers for the two kinds of protocol file of StimControl: trees, and flat lists."""
