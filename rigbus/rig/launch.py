"""What supervisord runs for each service: `python -m rigbus.rig.launch STATE NAME LAUNCH`."""

import contextlib
import ctypes
import io
import logging
import os
import sys
import threading
import time
from importlib import metadata
from pathlib import Path

from rigbus.bus.service import Identity, Service
from rigbus.bus.site import Site
from rigbus.errors import RigbusError
from rigbus.rig.crashes import note_start
from rigbus.rig.programs import Program

REFUSAL = "refusal.txt"
"""In a service's folder: why it could not start, for `rigbus up` to tell."""

_RETRY_S = 2.0
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_LARGE_BYTES = 128 << 10


def serve(site: Site, program: Program) -> Service:
    if sys.platform == "linux":
        _keep_heap_small(is_device=bool(program.device))
    start = note_start(site, program)
    problem = start.problem(program.name)
    if start.rest_s:
        logging.error("%s; trying again in %g s", problem, start.rest_s)
        # A new process makes the next try, since this one has taken the device's name and ports.
        threading.Timer(start.rest_s, os._exit, [0]).start()
    identity = Identity(program.name, program.kind, program.launch, problem, bool(start.rest_s))
    kind = "device" if program.device else program.kind
    entry = metadata.distribution("rigbus").entry_points.select(group="rigbus.services")[kind]
    service: Service = entry.load()(site, identity)
    return service


def _keep_heap_small(*, is_device: bool) -> None:
    """Left alone, glibc gives each thread a heap, and each keeps the most that it ever held.

    Large blocks can also go back to the system when they are freed. A device keeps those, since
    it would have to fault them in again for every frame.
    """
    with contextlib.suppress(AttributeError):  # It is another C library.
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_ARENA_MAX, 1)
        if not is_device:
            set_option(_M_MMAP_THRESHOLD, _LARGE_BYTES)


def main(state: str, name: str) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    # A thread that holds the interpreter keeps a cue waiting this long at most.
    sys.setswitchinterval(0.001)
    if sys.platform == "win32":
        from rigbus.windows.timer_resolution import ask_for_fine_timers

        ask_for_fine_timers()
    sys.stdin = io.StringIO()  # so that a user's `input()` fails at its line, instead of hanging
    site = Site.load(Path(state))
    folder = site.folder_of(name)
    try:
        serve(site, Program.load(folder)).exit()
    except RigbusError as error:
        logging.error("cannot start: %s", error)
        with contextlib.suppress(OSError):
            (folder / REFUSAL).write_text(str(error), encoding="utf-8")
        time.sleep(_RETRY_S)
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:3])
