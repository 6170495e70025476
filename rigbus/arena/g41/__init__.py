"""The G4.1 controller's wire protocol and SD card layout."""
