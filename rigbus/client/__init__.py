"""The client side of a rig that is up, shared by scripts, the command line and the console."""
