"""Kills services whose liveness file has gone stale, so that supervisord starts them again.

The keeper watches every other process on its host, and the directory watches its own keeper.
"""

import contextlib
import logging
import os
import signal
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NoReturn

from rigbus.bus.liveness_file import Liveness, read_liveness
from rigbus.bus.service import LONGEST_START_S, STARTING_S
from rigbus.bus.site import Site
from rigbus.errors import NoAnswerError
from rigbus.rig.supervisor import Supervisor

_ROUND_S = 0.15
_LATE_NS = 300_000_000
_STALL_NS = 1_000_000_000
_LOOK_NS = 1_000_000_000
_WORKING_S = 0.015


@dataclass
class Suspect:
    """A program of supervisord's whose liveness file is late.

    family: its process and that one's children. Under a launcher the service is among those.
    """

    pid: int
    seen_ns: int
    worked_ns: int = 0
    looked_ns: int = 0
    cpu_s: float = 0.0
    family: tuple[int, ...] = ()

    def note(self, now_ns: int, family: tuple[int, ...], cpu_s: float) -> None:
        if cpu_s - self.cpu_s > _WORKING_S:
            self.worked_ns = now_ns
        self.looked_ns, self.family, self.cpu_s = now_ns, family, cpu_s

    def is_frozen(self, liveness: Liveness, now_ns: int) -> bool:
        """Whether it is overdue. One that is starting has longer while it uses the processor."""
        is_its_own = liveness.pid in self.family
        if is_its_own and liveness.started:
            return now_ns > liveness.due_ns
        patience_ns = liveness.due_ns - liveness.time_ns if is_its_own else STARTING_S * 1e9
        since_ns = max(self.seen_ns, liveness.time_ns)
        is_idle = now_ns - max(self.worked_ns, since_ns) > patience_ns
        return is_idle or now_ns - since_ns > LONGEST_START_S * 1e9


def watch(site: Site, names: Callable[[], Iterable[str]]) -> NoReturn:
    supervisor = Supervisor(site.state)
    suspects: dict[str, Suspect] = {}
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
            if name not in suspects or suspects[name].pid != pid:
                suspects[name] = Suspect(pid, seen_ns=now_ns, family=(pid,))
            suspect = suspects[name]
            if now_ns - max(suspect.looked_ns, suspect.seen_ns) > _LOOK_NS:
                suspect.note(now_ns, *family_and_cpu_s(pid))
            frozen = suspect.is_frozen(liveness, now_ns)
            if frozen and read_liveness(site.folder_of(name)) == liveness:
                logging.error("'%s' (process %d) is frozen; killing it", name, pid)
                _kill(liveness.pid if liveness.pid in suspect.family else pid)


def family_and_cpu_s(pid: int) -> tuple[tuple[int, ...], float]:
    """The ids of a process and its children, and the processor time that they have used."""
    import psutil

    with contextlib.suppress(psutil.Error):
        family = [process := psutil.Process(pid), *process.children()]
        return tuple(each.pid for each in family), sum(sum(each.cpu_times()[:2]) for each in family)
    return (pid,), 0.0


def _kill(pid: int) -> None:
    with contextlib.suppress(OSError):
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
