"""A growing recording, summed up trial by trial: outcomes, wing beat and histograms.

The process keeps what it has summed, so each call reads only what is new. See `job_runner.py`.
"""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rigbus.arena.g4.wings import WING_SIGNALS
from rigbus.errors import InputError
from rigbus.protocol.user_file import run_file, users_code
from rigbus.recording.reader import Run
from rigbus.recording.series import Floats, Series
from rigbus.recording.summary import comments_of
from rigbus.recording.trials import CONDITION_PHASES, TrialRow, worst_timing
from rigbus.response import Response
from rigbus.service_names import ARENA

from .growing_run import finished_trials, for_a_while

Histograms = Mapping[str, tuple[Floats, Floats]]
"""By name, the counts and the edges of their bins, as `numpy.histogram` returns them."""

_ANALOG = f"{ARENA}/analog"
_WINGS = {"left": WING_SIGNALS["left_wing"], "right": WING_SIGNALS["right_wing"]}
_WING_BEAT = WING_SIGNALS["wing_beat_frequency"]
_EDGES = np.linspace(0, 10, 101)
_GROUPS = {**dict.fromkeys(CONDITION_PHASES, "conditions"), "intertrial": "intertrials"}

_MOST_TRIALS = 4000


def review(folder: str, function: str, over: bool) -> dict[str, Any]:
    return _review_of(folder, function).advance(over)


def check_function(function: str) -> None:
    _users(function)


@functools.cache
def _review_of(folder: str, function: str) -> "_Review":
    return _Review(Run(Path(folder)), _users(function) if function else None)


class _Review:
    """The sums over one recording's trials, which grow as the recording does."""

    def __init__(self, run: Run, theirs: Callable[[Response], Histograms | None] | None) -> None:
        self._run, self._theirs = run, theirs
        self._beats: dict[int, float | None] = {}
        self._sums: dict[str, dict[str, dict[str, Floats]]] = {g: {} for g in _GROUPS.values()}

    def advance(self, over: bool) -> dict[str, Any]:
        run = self._run
        run.refresh()
        trials, finished = run.trials, finished_trials(run, over=over)
        for trial in for_a_while(t for t in finished if t.number not in self._beats):
            self._take(trial)
        return {
            "trials": [self._mark(trial) for trial in trials[-_MOST_TRIALS:]],
            "count": len(trials),
            "worst_timing": worst_timing(trials),
            "planned": len(run.manifest.plan or ()),
            "histograms": {
                group: {name: {k: v.tolist() for k, v in h.items()} for name, h in sums.items()}
                for group, sums in self._sums.items()
            },
            "comments": comments_of(run),
            "metadata": run.manifest.metadata,
            "name": run.manifest.name,
            "started": run.manifest.started,
            "experiment": next(
                (entry["key"] for entry in run.manifest.inputs if entry["role"] == "experiment"),
                None,
            ),
            "whole": over and len(self._beats) == len(trials),
        }

    def _take(self, trial: TrialRow) -> None:
        self._beats[trial.number] = None
        if trial.outcome == "interrupted" or trial.phase not in _GROUPS:
            return
        analog = self._run.read(_ANALOG, trial.number) if _ANALOG in self._run.streams else None
        if analog and _WING_BEAT.channel in analog.channels and trial.phase in CONDITION_PHASES:
            volts = float(analog[_WING_BEAT.channel].mean())
            self._beats[trial.number] = round(volts * _WING_BEAT.units_per_volt, 1)
        made = self._theirs(Response(self._run, trial.number)) if self._theirs else None
        sums = self._sums[_GROUPS[trial.phase]]
        for name, (counts, edges) in (_wings(analog) if made is None else made).items():
            total = sums.setdefault(name, {"counts": np.zeros(len(counts)), "edges": edges})
            if not np.array_equal(total["edges"], edges):
                raise InputError(f"the bins of '{name}' differ between trials; give fixed `bins`")
            total["counts"] += counts

    def _mark(self, trial: TrialRow) -> dict[str, Any]:
        shown = ("number", "step", "phase", "condition", "repetition", "attempt", "duration_s")
        return {
            key: getattr(trial, key)
            for key in (*shown, "outcome", "reason", "late_ms", "length_error_ms")
        } | {"wing_beat_hz": self._beats.get(trial.number)}


def _wings(analog: Series | None) -> Histograms:
    return {
        name: (np.histogram(analog[signal.channel], _EDGES)[0].astype(float), _EDGES)
        for name, signal in _WINGS.items()
        if analog and signal.channel in analog.channels
    }


def _users(function: str) -> Callable[[Response], Histograms | None]:
    file, _, name = function.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f"'{function}' does not name a function; write it like wings.py:turning")
    found = getattr(run_file(Path(file), file, "rigbus_histograms"), name, None)
    if not callable(found):
        raise InputError(f"{file} has no function '{name}'; check the spelling")

    def histograms(response: Response) -> Histograms | None:
        with users_code(file):
            made = found(response)
        return None if made is None else _checked(made, name)

    return histograms


def _checked(made: Any, function: str) -> Histograms:
    try:
        pairs = {
            str(name): (np.asarray(counts, float), np.asarray(edges, float))
            for name, (counts, edges) in made.items()
        }
        if all(c.ndim == 1 and e.shape == (len(c) + 1,) for c, e in pairs.values()):
            return pairs
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError(f"{function} must return None, or a dict of `numpy.histogram` results")
