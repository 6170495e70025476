"""One channel's last response, and its running mean for each condition, as a run goes on."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rigbus.protocol.python.parameters import STAMP_PREFIX
from rigbus.recording.binning import trial_extremes, trial_means
from rigbus.recording.reader import Run
from rigbus.recording.series import Floats
from rigbus.recording.trials import CONDITION_PHASES, TrialRow
from rigbus.service_names import SCHEDULER

_BINS = 400
_MOST_MEANS = 16
_OF_NUMBERS = ("samples", "event")
_NOT_MEASURED = ("display", "sync", "segments", "channels", "sample_clock", "controller", "card")


@dataclass
class _RunningMean:
    """The sum of some like trials, each in bins of the first one's length."""

    condition: str
    parameters: Mapping[str, Any]
    length_s: float
    trials: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros(_BINS))
    counts: Floats = field(default_factory=lambda: np.zeros(_BINS))


class RunningMeans:
    """Follows one channel. Only good trials enter a mean.

    A Python protocol names each trial anew, so there trials are alike if their parameters are.
    """

    def __init__(self, run: Run, stream: str, channel: str) -> None:
        self._run, self._stream, self._channel = run, stream, channel
        self._means: dict[str, _RunningMean] = {}
        self._last: dict[str, Any] | None = None
        self._added: dict[int, tuple[_RunningMean, Floats]] = {}
        self._seen: set[int] = set()
        self._unit = ""

    def wants(self, trial: TrialRow) -> bool:
        """Whether a finished trial is new, or has turned out bad since it was added."""
        is_spoilt = trial.number in self._added and trial.outcome != "good"
        return is_spoilt or (trial.number not in self._seen and is_response(trial))

    def take(self, trial: TrialRow) -> None:
        if earlier := self._added.pop(trial.number, None):
            _add(*earlier, sign=-1)
        self._seen.add(trial.number)
        series = self._run.read(self._stream, trial.number)
        if self._channel not in series.channels or not len(series):
            return
        self._unit, length_s = series.unit_of(self._channel), trial.end_s - trial.start_s
        if math.isclose(length_s, trial.duration_s, rel_tol=0.01):  # so that like trials line up
            length_s = trial.duration_s
        if not self._last or self._last["trial"] <= trial.number:
            lows, highs = trial_extremes(series, self._channel, _edges_s(trial, length_s))
            self._last = {"trial": trial.number, "condition": trial.condition}
            self._last |= {"outcome": trial.outcome, "points": _points(length_s, lows, highs)}
        if trial.outcome == "good":
            own = {k: v for k, v in trial.parameters.items() if not k.startswith(STAMP_PREFIX)}
            name = "" if f"{STAMP_PREFIX}trial" in trial.parameters else trial.condition
            key = name or json.dumps(own, sort_keys=True)
            mean = self._means.setdefault(key, _RunningMean(name, own, length_s))
            levels = trial_means(series, self._channel, _edges_s(trial, mean.length_s))
            self._added[trial.number] = mean, levels
            _add(mean, levels, sign=1)

    def as_data(self) -> dict[str, Any]:
        means = [mean for mean in self._means.values() if mean.trials]
        differing = [
            key
            for key in (means[0].parameters if means else ())
            if any(mean.parameters.get(key) != means[0].parameters[key] for mean in means)
        ]
        listed = []
        for mean in means[-_MOST_MEANS:]:
            label = ", ".join(
                f"{key} {mean.parameters.get(key)}".removesuffix(".0") for key in differing
            )
            levels = mean.sums / np.where(mean.counts, mean.counts, np.nan)
            listed.append(
                {
                    "name": mean.condition or label or "all trials",
                    "trials": mean.trials,
                    "points": _points(mean.length_s, levels, levels),
                }
            )
        about = {"stream": self._stream, "channel": self._channel, "unit": self._unit}
        return about | {"last": self._last, "means": listed, "left_out": len(means) - len(listed)}


def is_response(trial: TrialRow) -> bool:
    return trial.phase in CONDITION_PHASES and trial.outcome in ("good", "bad")


def channels_in(run: Run, trial: TrialRow) -> list[tuple[str, str]]:
    """The streams and channels that have numbers in a trial, those of samples first."""
    found = []
    for stream, kind in sorted(run.streams.items(), key=lambda item: item[1] != "samples"):
        source, _, name = stream.partition("/")
        is_device = source in run.store.tally.stretches and source != SCHEDULER
        if is_device and kind in _OF_NUMBERS and name not in _NOT_MEASURED:
            found += [(stream, channel) for channel in run.read(stream, trial.number).channels]
    return found


def _edges_s(trial: TrialRow, length_s: float) -> Floats:
    return trial.start_s + np.linspace(0, length_s or 1.0, _BINS + 1)


def _add(mean: _RunningMean, levels: Floats, *, sign: int) -> None:
    mean.trials += sign
    mean.sums += sign * np.nan_to_num(levels)
    mean.counts += sign * np.isfinite(levels)


def _points(length_s: float, lows: Floats, highs: Floats) -> list[list[float]]:
    points = np.column_stack([(np.arange(_BINS) + 0.5) * length_s / _BINS, lows, highs])
    return [[float(f"{value:.5g}") for value in point] for point in points[np.isfinite(lows)]]
