"""The YAML dialects, read into the model."""
