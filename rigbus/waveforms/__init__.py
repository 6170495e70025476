"""Waveforms: their parameters, the one renderer that makes samples of them, and their checks."""
