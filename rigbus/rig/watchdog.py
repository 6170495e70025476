"""Kills services whose liveness file has gone stale, so that supervisord starts them again.

The keeper watches every other process on its host, and the directory watches its own keeper.
"""

import contextlib
import logging
import os
import signal
import time
from collections.abc import Callable, Iterable
from typing import NoReturn

from rigbus.bus.liveness_file import read_liveness
from rigbus.bus.service import STARTING_S
from rigbus.bus.site import Site
from rigbus.errors import NoAnswerError
from rigbus.rig.supervisor import Supervisor

_ROUND_S = 0.15
_LATE_NS = 300_000_000
_STALL_NS = 1_000_000_000


def kill(pid: int) -> None:
    with contextlib.suppress(OSError):
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def watch(site: Site, names: Callable[[], Iterable[str]]) -> NoReturn:
    supervisor = Supervisor(site.state)
    first_seen: dict[str, tuple[int, int]] = {}
    last_round_ns = 0
    while True:
        time.sleep(_ROUND_S)
        now_ns = time.perf_counter_ns() + site.epoch_ns
        stalled, last_round_ns = now_ns - last_round_ns > _STALL_NS, now_ns
        written = {name: read_liveness(site.folder_of(name)) for name in names()}
        late = {
            name: liveness
            for name, liveness in written.items()
            if now_ns - liveness.time_ns > _LATE_NS
        }
        if stalled or not late:  # if this thread was held up, the whole computer may have been
            continue
        try:
            pids = supervisor.processes()
        except NoAnswerError:
            continue
        for name, liveness in late.items():
            if not (pid := pids.get(name)):
                continue
            if first_seen.get(name, (0, 0))[0] != pid:
                first_seen[name] = pid, now_ns
            starting_since_ns = max(first_seen[name][1], liveness.time_ns)
            due_ns = (
                liveness.due_ns if liveness.pid == pid else starting_since_ns + STARTING_S * 1e9
            )
            if now_ns > due_ns and read_liveness(site.folder_of(name)) == liveness:
                logging.error("'%s' (process %d) is frozen; killing it", name, pid)
                kill(pid)
