"""The G4 Host's wire protocol and rules, without I/O."""
