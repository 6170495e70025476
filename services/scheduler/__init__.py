"""The scheduler: the session and its run loop."""
