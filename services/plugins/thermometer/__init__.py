"""Thermocouples on a National Instruments module."""

from .device import Thermometer

__all__ = ["Thermometer"]
