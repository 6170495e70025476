"""The G4.1 controller's driver and simulator."""
