"""Commands, streams and the rig clock, over ZeroMQ."""
