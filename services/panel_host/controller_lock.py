"""Keeping two rigs on one computer from driving the same controller."""

import contextlib
import socket
import tempfile
from pathlib import Path

import filelock

from rigbus.errors import HardwareError
from rigbus.files import safe_name

from .driver import Settings


def lock_controller(settings: Settings) -> filelock.BaseFileLock:
    """Take the controller's lock, which is held until it is released or its process dies."""
    address = settings.serial or f"{_numeric(settings.host or '')}:{settings.port}"
    path = Path(tempfile.gettempdir(), f"rigbus-arena-{safe_name(address)}.lock")
    lock = filelock.FileLock(path, mode=0o666, thread_local=False)  # whoever's rig comes next
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise HardwareError(
            f"another rig on this computer is driving the arena at {address}; stop that one "
            "with `rigbus down`, or correct `controller` in this rig's file"
        ) from None
    return lock


def _numeric(host: str) -> str:
    with contextlib.suppress(OSError, UnicodeError):  # connecting will report it
        return socket.gethostbyname(host)
    return host
