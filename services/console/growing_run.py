"""What the jobs that read a recording as it grows have in common."""

import time
from collections.abc import Iterable, Iterator

from rigbus.recording.reader import Run
from rigbus.recording.trials import TrialRow

_SLICE_S = 0.5
_LATE_SAMPLES_NS = 250_000_000


def finished_trials(run: Run, *, over: bool) -> list[TrialRow]:
    """The trials that have ended, and whose last samples have had time to reach the disk."""
    on_disk_ns = run.store.last_ns - _LATE_SAMPLES_NS
    return [t for t in run.trials if over or (t.outcome != "running" and t.end_ns < on_disk_ns)]


def for_a_while(trials: Iterable[TrialRow]) -> Iterator[TrialRow]:
    """Give trials until the page is due an answer. The next call of the job takes the rest."""
    until = time.monotonic() + _SLICE_S
    for trial in trials:
        yield trial
        if time.monotonic() > until:
            return
