"""The G4 Host's driver and simulator."""
