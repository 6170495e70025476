"""The directory: who is on the bus, and what time it is."""
