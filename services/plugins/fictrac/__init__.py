"""The FicTrac ball tracker."""

from .device import FicTrac

__all__ = ["FicTrac"]
