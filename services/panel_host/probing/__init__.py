"""What the probes of every generation share."""
