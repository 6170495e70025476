"""Cutting a stream into conditions × repetitions × samples."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rigbus.recording.series import Responses, Series
from rigbus.recording.trials import TrialRow


def cut_into_trials(
    read: Callable[[int], Series],
    channel: str,
    turns: Mapping[str, Sequence[TrialRow | None]],
    rate_hz: float | None,
) -> Responses:
    """Lay one channel's trials on a common grid of times.

    Values are picked, never interpolated: each place on the grid takes the next sample.
    """
    used = {
        (row, column): trial
        for row, trials in enumerate(turns.values())
        for column, trial in enumerate(trials)
        if trial
    }
    first = next((s for trial in used.values() if len(s := read(trial.number)) > 1), None)
    own_rate_hz = _rate_of(first) if first else 1.0
    rate_hz = rate_hz or own_rate_hz
    longest_s = max((t.duration_s or t.end_s - t.start_s for t in used.values()), default=0.0)
    time_s = np.arange(math.ceil(round(longest_s * rate_hz, 6))) / rate_hz
    # Events jitter about their usual interval, which must not punch holes in the grid.
    tolerance_s = (1 if first and first.rate_hz else 2) / own_rate_hz

    shape = (len(turns), max(map(len, turns.values()), default=0))
    values = np.full((*shape, len(time_s)), np.nan)
    numbers = np.zeros(shape, np.int64)
    for place, trial in used.items():
        values[place] = read(trial.number).on_grid(channel, trial.start_s + time_s, tolerance_s)
        numbers[place] = trial.number
    return Responses(values, tuple(turns), time_s, numbers, first.unit_of(channel) if first else "")


def _rate_of(series: Series) -> float:
    span_s = float(series.time_s[-1] - series.time_s[0])
    return series.rate_hz or ((len(series) - 1) / span_s if span_s else 1.0)
