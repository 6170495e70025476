"""A planned trial as it will look, for `plot` and the console. It touches no hardware."""
