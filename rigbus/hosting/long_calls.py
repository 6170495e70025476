"""Ends a user's long call when its device is halted, so that the call's tail never runs.

The call is ended by an exception, as Ctrl-C would end it, so its `finally` blocks still run. That
is raised only in the user's own code: ours may hold a lock, or be halfway through a record.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

if sys.platform == "win32":
    _SIGNAL = signal.SIGABRT  # it is only simulated, so any that nothing else handles will do
else:
    _SIGNAL = signal.SIGUSR1

_ENTRIES = ("perform", "<lambda>", "_start")
"""The names of our functions that call straight into a driver's code."""


class CutShort(BaseException):
    """The call was ended because its device was halted. `except Exception` does not catch it."""


class LongCalls:
    """Knows of the call that the main thread is in, and ends it on request."""

    def __init__(self) -> None:
        self.present = ""
        """The name of the call that may be ended, if one is running."""
        self._is_due = self._is_cut = False
        self._main = threading.get_ident()
        signal.signal(_SIGNAL, self._interrupt)

    @contextmanager
    def running(self, name: str) -> Iterator[None]:
        self.present, self._is_due, self._is_cut = name, False, False
        try:
            yield
        finally:
            self.present, self._is_due = "", False

    def cut(self) -> None:
        """Ask for the call to end, from any thread. Ask until it has: it may be in our code."""
        if self.present and not self._is_cut:
            self._is_due = True
            if sys.platform == "win32":
                _thread.interrupt_main(_SIGNAL)
            else:
                signal.pthread_kill(self._main, _SIGNAL)

    def raise_if_due(self) -> None:
        """End the call here if that is asked, as our code returns to the user's after a wait."""
        if self._is_due and not self._is_cut and threading.get_ident() == self._main:
            self._is_cut = True
            raise CutShort

    def _interrupt(self, _: int, frame: FrameType | None) -> None:
        if frame is None or _is_ours(frame):
            return
        while frame and not _is_ours(frame):
            frame = frame.f_back
        if frame and frame.f_code.co_name in _ENTRIES:
            self.raise_if_due()


def _is_ours(frame: FrameType) -> bool:
    module = str(frame.f_globals.get("__name__"))
    return module.startswith("rigbus.") or module == "contextlib"
