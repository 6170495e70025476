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
_M_ARENA_MAX = -8


def serve(site: Site, program: Program) -> Service:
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


def _share_one_heap() -> None:
    """Left alone, glibc gives each thread a heap, and each keeps the most that it ever held."""
    with contextlib.suppress(AttributeError):  # It is another C library.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def main(state: str, name: str) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    # A thread that holds the interpreter keeps a cue waiting this long at most.
    sys.setswitchinterval(0.001)
    if sys.platform == "win32":
        from rigbus.windows.timer_resolution import ask_for_fine_timers

        ask_for_fine_timers()
    elif sys.platform == "linux":
        _share_one_heap()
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
