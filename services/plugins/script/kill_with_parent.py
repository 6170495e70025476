"""Runs a command, and ends it with all that it started once standard input closes.

Standard input is a pipe from the service, which the system closes however the service dies. This
is a process of its own because the command may be too busy, or too foreign, to watch.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time

import psutil

_TIDY_S = 0.2


def main(command: list[str]) -> int:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # the command would inherit its being ignored
    try:
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    except OSError as error:
        print(f"cannot start {command[0]} ({error.strerror}); correct its path in the rig file")
        return 1

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        if sys.platform != "win32":  # as Ctrl-C would, so that it can switch off what it began
            with contextlib.suppress(OSError):
                os.killpg(child.pid, signal.SIGINT)
            time.sleep(_TIDY_S)
        _kill_descendants(child.pid)

    threading.Thread(target=watch, daemon=True).start()
    status = child.wait()
    _kill_descendants(child.pid)
    return status


def _kill_descendants(group: int) -> None:
    descendants = psutil.Process().children(recursive=True)
    for process in reversed(descendants):
        with contextlib.suppress(psutil.Error):
            process.kill()
    if sys.platform != "win32":  # orphans are no one's descendants, but they keep their group
        with contextlib.suppress(OSError):
            os.killpg(group, signal.SIGKILL)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
