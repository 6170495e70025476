"""A small file that a service rewrites while it is working.

The keeper reads it to find a frozen process. The service's next process reads it to learn when
this one stopped and what it was doing.
"""

import contextlib
import json
import threading
from pathlib import Path
from typing import NamedTuple

_SIZE = 512


class Liveness(NamedTuple):
    """What a service last wrote of itself."""

    pid: int = 0
    epoch_ns: int = 0
    incarnation: int = 0
    time_ns: int = 0
    due_ns: int = 0
    """If the file has not been rewritten by then, the process is frozen."""
    clock_offset_ns: int = 0
    run: str | None = None
    spooled_ns: int = 0
    """On the rig clock: all that it had accepted before this was on disk."""
    up_id: str = ""
    """That of the site in which the process ran."""
    started: bool = False
    """Whether it got as far as saying that it is ready, or why it is not."""


def read_liveness(folder: Path) -> Liveness:
    """Read a service's liveness file. One that cannot be read gives an empty value."""
    try:
        return Liveness(*json.loads((folder / "pulse").read_bytes()))
    except (OSError, ValueError, TypeError):
        return Liveness()


class LivenessWriter:
    """Rewrites a service's liveness file in place, which works on a full disk."""

    def __init__(self, folder: Path) -> None:
        (folder / "pulse").touch()
        self._file = (folder / "pulse").open("r+b", buffering=0)
        self._lock = threading.Lock()

    def write(self, liveness: Liveness) -> None:
        with self._lock, contextlib.suppress(OSError):
            self._file.seek(0)
            self._file.write(json.dumps(liveness).encode().ljust(_SIZE))
