"""Many runs together: their animals, their conditions, and the average responses."""
