"""What the arena simulators share."""
