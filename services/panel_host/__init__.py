"""The panel host: the arena's driver."""
