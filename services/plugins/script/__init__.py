"""A user's script."""

from .device import Script

__all__ = ["Script"]
