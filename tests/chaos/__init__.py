"""The chaos run, and the smaller experiment and audit that the tests of failure use."""
