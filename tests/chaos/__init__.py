"""Kills, freezes and hardware faults in a running rig, and the audit of what it then recorded."""
