"""A Basler camera that takes a frame at each of a DAQ's pulses."""

from .device import BaslerCamera

__all__ = ["BaslerCamera"]
