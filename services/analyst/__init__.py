"""The analyst: judges trials and runs users' protocol code, away from the scheduler."""
