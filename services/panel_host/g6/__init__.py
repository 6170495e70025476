"""The G6 controller's driver and simulator."""
