"""G4 Designer experiments, read into the model."""
