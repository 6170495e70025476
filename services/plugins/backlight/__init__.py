"""The LED backlight board."""

from .device import Backlight

__all__ = ["Backlight"]
