"""The request to which a device's call to another is owed, so that Stop can fence that call."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary


class Causes:
    """Dates each thread's work.

    A thread that a command started belongs to the latest request for that command, and not to the
    one that started it: it may be a worker that serves them all.

    latest_ns: the rig time of the device's latest request, to which all else belongs.
    """

    def __init__(self) -> None:
        self.latest_ns = 0
        self._requested_ns: dict[str, int] = {}
        self._started_by: WeakKeyDictionary[threading.Thread, str] = WeakKeyDictionary()

    @property
    def present_ns(self) -> int:
        command = self._started_by.get(threading.current_thread())
        return self._requested_ns[command] if command else self.latest_ns

    @contextmanager
    def running(self, command: str) -> Iterator[None]:
        self._requested_ns[command], before = self.latest_ns, threading.enumerate()
        try:
            yield
        finally:
            for thread in threading.enumerate():
                if thread not in before:
                    self._started_by[thread] = command
