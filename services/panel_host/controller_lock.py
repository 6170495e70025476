"""Keeping two rigs on one computer from driving the same controller."""

import contextlib
import socket
from collections.abc import Callable

from rigbus.files import safe_name, take_lock

from .driver import Settings


def lock_controller(settings: Settings) -> Callable[[], None]:
    """Take the controller's lock. Returns the function that releases it."""
    address = settings.serial or f"{_numeric(settings.host or '')}:{settings.port}"
    return take_lock(
        f"arena-{safe_name(address)}",
        f"another rig on this computer is driving the arena at {address}; stop that one "
        "with `rigbus down`, or correct `controller` in this rig's file",
    )


def _numeric(host: str) -> str:
    with contextlib.suppress(OSError, UnicodeError):  # connecting will report it
        return socket.gethostbyname(host)
    return host
