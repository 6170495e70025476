"""Ends the processes that a user's commands have started, which could act after Stop."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator

import psutil

_GRACE_S = 0.3


class ChildProcesses:
    """The processes below this one, apart from those that the driver set itself up with."""

    def __init__(self) -> None:
        self._spared: set[psutil.Process] = set()

    @contextlib.contextmanager
    def sparing(self) -> Iterator[None]:
        """Leave alone whatever is started meanwhile, such as a vendor's program."""
        before = _below()
        try:
            yield
        finally:
            self._spared |= _below() - before

    def end(self) -> bool:
        """End them, and return whether there were any."""
        spared = set(self._spared)
        for process in self._spared:
            with contextlib.suppress(psutil.Error):
                spared.update(process.children(recursive=True))
        found = _below() - spared
        for process in found:
            with contextlib.suppress(psutil.Error):
                process.terminate()
        for process in psutil.wait_procs(list(found), _GRACE_S)[1]:
            with contextlib.suppress(psutil.Error):
                process.kill()
        return bool(found)


def end_orphans(pid: int) -> None:
    """End what a process that has died left running, where the system keeps that in a group."""
    if sys.platform != "win32" and pid and not psutil.pid_exists(pid):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def _below() -> set[psutil.Process]:
    """Descendants, and the rest of this process's group, which a shell may have cut loose."""
    me = psutil.Process()
    found = set(me.children(recursive=True))
    if sys.platform != "win32" and os.getpgrp() == me.pid:
        for pid in psutil.pids():
            with contextlib.suppress(OSError, psutil.Error):
                if pid != me.pid and os.getpgid(pid) == me.pid:
                    found.add(psutil.Process(pid))
    return found
