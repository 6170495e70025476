"""A National Instruments board: outputs, inputs and counters on one sample clock."""

from .device import Daq

__all__ = ["Daq"]
