"""Finding and ending a host's processes without the help of supervisord."""

import contextlib
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from rigbus.bus.liveness_file import read_liveness
from rigbus.bus.site import Site
from rigbus.errors import RigbusError
from rigbus.rig.supervisor import Supervisor

if TYPE_CHECKING:
    from psutil import Process

_GRACE_S = 4.0


def processes_of(site: Site) -> list["Process"]:
    """A host's supervisord, first, and then its services, even those that have outlived it."""
    import psutil

    found = []
    if supervisord := Supervisor(site.state).process():
        with contextlib.suppress(psutil.Error):
            found = [supervisord, *supervisord.children()]
    for folder in Path(site.state).glob("services/*"):
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(read_liveness(folder).pid)
            if {Path(site.state).as_posix(), folder.name} <= set(process.cmdline()):
                found.append(process)
    return list(dict.fromkeys(found))


def end_processes(site: Site) -> None:
    """End all that is left of a host. Services get a little time to make their outputs safe."""
    import psutil

    processes, children = processes_of(site), []
    if supervisord := Supervisor(site.state).process():
        with contextlib.suppress(psutil.Error):
            supervisord.kill()  # or it would start the services again
    for process in processes:
        with contextlib.suppress(psutil.Error):
            children += process.children(recursive=True)
            if sys.platform != "win32":  # there it would kill; they see supervisord go instead
                process.terminate()
            process.resume()
    for process in [*_survivors(processes), *children]:
        with contextlib.suppress(psutil.Error):
            process.kill()
    if stuck := _survivors(processes):
        raise RigbusError(f"process {stuck[0].pid} cannot be ended; see {site.state}/logs")


def _survivors(processes: list["Process"]) -> list["Process"]:
    deadline = time.monotonic() + _GRACE_S
    while (processes := list(filter(_is_running, processes))) and time.monotonic() < deadline:
        time.sleep(0.02)
    return processes


def _is_running(process: "Process") -> bool:
    import psutil

    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
