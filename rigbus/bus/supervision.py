"""How a service learns that supervisord has gone, or on Windows that it is to end."""

import os
import signal
import sys
import threading
from collections.abc import Callable


def watch_supervisord(service: str, stop: Callable[[], None]) -> Callable[[], bool]:
    """Begin to watch. Returns a check, cheap enough to repeat, of whether supervisord has gone.

    On Windows, where asking for the parent lists every process, a thread calls `stop` instead, and
    raises the signal that other systems would have sent.
    """
    if sys.platform == "win32":
        from rigbus.windows.end_request import wait_for_end

        def wait(supervisord: int) -> None:
            wait_for_end(supervisord, service)
            stop()
            signal.raise_signal(signal.SIGTERM)

        if pid := os.environ.get("RIGBUS_SUPERVISORD"):
            threading.Thread(target=wait, args=[int(pid)], name="ending", daemon=True).start()
        return lambda: False
    parent = os.getppid()
    return lambda: os.getppid() != parent
