"""Counting the starts in a row at which a service has crashed, and spacing out the next ones."""

import contextlib
import json
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from rigbus.bus.liveness_file import read_liveness
from rigbus.bus.site import Site
from rigbus.files import replace_file
from rigbus.rig.programs import Program
from rigbus.rig.supervisor import Supervisor

_FILE = "starts.json"
_STEADY_S = 10.0
_LONGEST_REST_S = 30.0
# The last two are how a kill and a clean end read on Windows.
_FROM_OUTSIDE = ("terminated by SIGKILL", "exit status 0", "exit status 15", "termination normal")


@dataclass(frozen=True)
class Start:
    """One start of a service's process, and what came before it."""

    series: str = ""
    """Names the `up` and the launch, either of which begins the count anew."""
    time_s: float = 0.0
    crashes: int = 0
    """How many starts in a row before this one have crashed."""
    ending: str = ""
    """How the last of those ended."""
    rest_s: float = 0.0
    """If not 0, this process only stands in for the device for so long, and then ends."""

    def problem(self, name: str) -> str:
        """What to tell the operator. One crash alone may be chance, and gives an empty text."""
        if self.crashes < 2:
            return ""
        return (
            f"it crashed at each of its last {self.crashes} starts ({self.ending}); "
            f"see `rigbus logs {name}`"
        )

    def followed(self, now_s: float, ending: str, *, had_started: bool, may_rest: bool) -> "Start":
        """The start that comes after this one's process has ended."""
        if self.rest_s:
            return replace(self, time_s=now_s, rest_s=0.0)
        if had_started and (ending in _FROM_OUTSIDE or now_s - self.time_s > _STEADY_S):
            return Start(self.series, now_s)
        rest_s = min(2 ** (self.crashes - 1), _LONGEST_REST_S) if self.crashes and may_rest else 0
        return Start(self.series, now_s, self.crashes + 1, ending, rest_s)


def latest_start(site: Site, program: Program) -> Start | None:
    """A program's latest start since `up`, if it has had one."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        start = Start(**json.loads(_file(site, program).read_bytes()))
        if start.series == _series(site, program):
            return start
    return None


def note_start(site: Site, program: Program) -> Start:
    """Note that this process has begun. Only a device ever rests: the rig needs all the others."""
    now_s = time.perf_counter()
    start = Start(_series(site, program), now_s)
    if last := latest_start(site, program):
        liveness = read_liveness(site.folder_of(program.name))
        is_its_own = liveness.time_ns - site.epoch_ns > last.time_s * 1e9
        start = last.followed(
            now_s,
            Supervisor(site.state).last_ending(program.name),
            had_started=liveness.started and is_its_own,
            may_rest=bool(program.device),
        )
    with contextlib.suppress(OSError):  # a full disk must not keep a service from starting
        replace_file(_file(site, program), json.dumps(asdict(start)).encode())
    return start


def _series(site: Site, program: Program) -> str:
    return f"{site.up_id}/{program.launch}"


def _file(site: Site, program: Program) -> Path:
    return site.folder_of(program.name) / _FILE
