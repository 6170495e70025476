"""The QST.Lab TCS II thermode."""

from .device import Thermode

__all__ = ["Thermode"]
