"""The process that holds the simulated hardware of one host."""
