"""Sources of trials: the plan, and what wraps it."""
