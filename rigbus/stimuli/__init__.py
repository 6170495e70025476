"""Making patterns and functions from descriptions, in degrees and seconds."""
