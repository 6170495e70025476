"""A camera that rigbus records itself."""

from .device import Camera

__all__ = ["Camera"]
