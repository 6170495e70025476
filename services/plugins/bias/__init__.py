"""A camera behind the BIAS program."""

from .device import BiasCamera

__all__ = ["BiasCamera"]
