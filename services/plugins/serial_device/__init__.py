"""A serial device whose commands are strings."""

from .device import SerialDevice

__all__ = ["SerialDevice"]
