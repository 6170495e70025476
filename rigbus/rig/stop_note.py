"""The latest Stop, in a file that every device on the host watches.

Writing it needs no other process, and so little is imported that it is the quickest way to the
outputs. It also outlasts every process, so a run that was stopped stays stopped.
"""

import contextlib
import json
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from rigbus.bus.liveness_file import read_liveness
from rigbus.bus.site import Site
from rigbus.rig.state_root import PRIVATE, state_root

BY_THE_OPERATOR = "the operator stopped it"

_SIZE = 2048
_RUNS_KEPT = 12
_LONGEST_REASON = 80
_ALIVE_NS = 3_000_000_000


class StopNote(NamedTuple):
    """One host's latest Stop."""

    id: str = ""
    reason: str = BY_THE_OPERATOR
    up_id: str = ""
    time_ns: int = 0
    """On the host's clock of that `up`."""
    runs: Iterable[str] = ()
    """The latest runs that have been stopped."""


def new_stop_id() -> str:
    return os.urandom(8).hex()


def read_stop_note(site: Site) -> StopNote:
    return StopNoteWatch(site).news()


class StopNoteWatch:
    """Gives the note when it has changed. Every output asks many times a second, so it is cheap."""

    def __init__(self, site: Site) -> None:
        self._path, self._seen = str(Path(site.state, "stop")), b""

    def news(self) -> StopNote:
        """The note, or an empty one if it is as it was."""
        try:
            file = os.open(self._path, os.O_RDONLY)
            try:
                text = os.read(file, _SIZE)
            finally:
                os.close(file)
        except OSError:
            return StopNote()
        is_new, self._seen = text != self._seen, text
        return _parse(text) if is_new else StopNote()


def _parse(text: bytes) -> StopNote:
    try:
        return StopNote(*json.loads(text))
    except (ValueError, TypeError):
        return StopNote()


def make_room_for_stop_note(site: Site) -> None:
    """Give the file its full size now, so that it can be written in place on a full disk."""
    with contextlib.suppress(OSError), Path(site.state, "stop").open("xb") as file:
        file.write(b" " * _SIZE)


def write_stop_note(site: Site, stop_id: str, reason: str, run: str | None = None) -> bool:
    """Note a Stop of that run and of any that this host is in. Returns whether it is on disk."""
    earlier = read_stop_note(site)
    alive = (read_liveness(folder) for folder in Path(site.state).glob("services/*"))
    runs = [*earlier.runs, *(each.run for each in alive if each.up_id == site.up_id), run]
    kept = [run for run in dict.fromkeys(runs) if run][-_RUNS_KEPT:]
    if (earlier.id, earlier.runs) == (stop_id, kept):
        return True
    time_ns = earlier.time_ns if earlier.id == stop_id else time.perf_counter_ns() + site.epoch_ns
    note = StopNote(stop_id, reason[:_LONGEST_REASON], site.up_id, time_ns, kept)
    make_room_for_stop_note(site)
    try:
        with Path(site.state, "stop").open("r+b", buffering=0) as file:
            file.write(json.dumps(note).encode().ljust(_SIZE))
            os.fsync(file.fileno())
    except OSError:
        return False
    return True


def live_rigs(rig_file: Path | None) -> list[list[Site]]:
    """The hosts here of each rig whose services are at work, going by their files alone.

    With a rig file, only its rigs count: the one that `up` started, or else any private ones.
    """
    wanted, rigs = rig_file and str(rig_file.resolve()), dict[Path, list[Site]]()
    for file in sorted(state_root().glob("*/*/site.json")):
        with contextlib.suppress(OSError, ValueError, TypeError):
            site = Site.load(file.parent)
            if wanted in (None, site.rig_file) and is_at_work(site):
                rigs.setdefault(file.parents[1], []).append(site)
    own = [sites for folder, sites in rigs.items() if not folder.name.startswith(PRIVATE)]
    return own if rig_file and own else list(rigs.values())


def is_at_work(site: Site) -> bool:
    """Whether any of a host's services has written its liveness file just now."""
    now_ns = time.perf_counter_ns() + site.epoch_ns
    alive = map(read_liveness, Path(site.state).glob("services/*"))
    return any(
        each.up_id == site.up_id and abs(now_ns - each.time_ns) < _ALIVE_NS for each in alive
    )
