"""The times of the pulses in what another recorder took: edges, or samples of the wire."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rigbus.errors import InputError
from rigbus.recording.series import Floats

_LEVEL_S = 0.15  # A pulse's height is what the signal reaches for this long in all.
_LEVEL_SAMPLES = 3
_ENOUGH_FOR_MEDIAN = 100_000


def pulse_times(recorded: ArrayLike, rate_hz: float | None, times_s: ArrayLike | None) -> Floats:
    """When each pulse began. `recorded` is samples if they have a rate or times, or else edges."""
    values = _column(recorded, "the recording")
    if rate_hz is not None and times_s is not None:
        raise InputError("give `rate_hz` or `times_s`, not both")
    if rate_hz is not None:
        if not 0 < rate_hz < np.inf:
            raise InputError(f"rate_hz must be above 0, not {rate_hz}")
        return (_onsets(values, rate_hz) - 0.5) / rate_hz
    if times_s is None:
        return _rising(values, "the edges' times", "; for samples, add `rate_hz` or `times_s`")
    times = _rising(_column(times_s, "`times_s`"), "`times_s`", "")
    if len(times) != len(values):
        raise InputError(f"there are {len(values)} samples but {len(times)} times; give one each")
    onsets = _onsets(values, 1 / float(np.median(np.diff(times))))
    return np.asarray((times[onsets - 1] + times[onsets]) / 2)


def _column(given: ArrayLike, name: str) -> NDArray[Any]:
    try:
        values = np.squeeze(given)
    except ValueError:
        values = np.empty(0)
    if values.ndim != 1 or len(values) < 2 or values.dtype.kind not in "biuf":
        raise InputError(f"{name} must be one row or column of numbers; give a single channel")
    return values.view(np.uint8) if values.dtype.kind == "b" else values


def _rising(values: NDArray[Any], name: str, remedy: str) -> Floats:
    times = values.astype(np.float64)
    if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise InputError(f"{name} must be seconds that only rise{remedy}")
    return times


def _onsets(samples: NDArray[Any], rate_hz: float) -> NDArray[np.intp]:
    """The first sample of each pulse. Pulses may go down, as behind an inverting isolator."""
    known = samples[np.isfinite(samples)] if samples.dtype.kind == "f" else samples
    extremes = max(_LEVEL_SAMPLES, round(_LEVEL_S * rate_hz))
    if len(known) <= 2 * extremes:
        return np.empty(0, np.intp)
    rest = float(np.median(known[:: len(known) // _ENOUGH_FOR_MEDIAN + 1]))
    places = [extremes - 1, len(known) - extremes]
    low, high = map(float, np.partition(known, places)[places])
    if high - rest >= rest - low:
        in_pulse = samples > (rest + high) / 2
    else:
        in_pulse = samples < (rest + low) / 2
    return np.flatnonzero(in_pulse[1:] > in_pulse[:-1]) + 1
