"""The one renderer: a waveform's samples, any stretch of them at a time. Pure.

Each edge falls on the sample nearest to its time from the trial's start, so no error adds up.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rigbus.waveforms.waveform import Waveform

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_HALF = 0.5 + 1e-6
"""Halves round up, even when floating point leaves them a little short."""
_BELL_TERMS = 6


def nearest_sample(time_s: float, rate_hz: float) -> int:
    return math.floor(time_s * rate_hz + _HALF)


def render(wave: Waveform, rate_hz: float, rest: float = 0.0) -> Floats:
    """All the samples of a waveform that begins on a sample."""
    placed = PlacedWaveform(wave, rate_hz, 0.0, rest)
    return placed.samples(0, placed.end)


class PlacedWaveform:
    """A waveform at its onset on a sample clock. Sample 0 is at time 0.

    first, end: its first sample, and the one after its last.
    length_s: how long it holds up the next command.
    """

    def __init__(
        self, wave: Waveform, rate_hz: float, onset_s: float = 0.0, rest: float = 0.0
    ) -> None:
        self.wave, self.rate_hz, self.base = wave, rate_hz, wave.base(rest)
        self.first = nearest_sample(onset_s, rate_hz)
        if wave.symphony:
            onset_s = self.first / rate_hz
        self._body_s = onset_s + self._length(wave.pre_s)
        self.parts = [PlacedWaveform(part, rate_hz, self._body_s) for part in wave.parts]
        duration_s = self._length(self._duration_s())
        self.length_s = round(self._body_s - onset_s + duration_s + self._length(wave.tail_s), 9)
        self.body_first = nearest_sample(self._body_s, rate_hz)
        self.body_count = nearest_sample(self._body_s + duration_s, rate_hz) - self.body_first
        self.end = nearest_sample(onset_s + self.length_s, rate_hz)

    def samples(self, first: int, end: int) -> Floats:
        """Those from `first` until before `end`, which must lie within the waveform."""
        levels = np.full(end - first, self.base, np.float64)
        start, stop = max(first, self.body_first), min(end, self.body_first + self.body_count)
        if start < stop:
            k = np.arange(start - self.body_first, stop - self.body_first, dtype=np.int64)
            levels[start - first : stop - first] += _CURVES[self.wave.shape](self, k)
        return levels

    def write(self, into: Floats, first: int, *, add: bool = False) -> None:
        """Put those of its samples that belong there into a block that begins at `first`."""
        start, stop = max(first, self.first), min(first + len(into), self.end)
        if start < stop:
            place = slice(start - first, stop - first)
            into[place] = self.samples(start, stop) + (into[place] if add else 0.0)

    @cached_property
    def train_edges(self) -> Indices:
        """The rise and the fall of each pulse in turn, from the body's first sample."""
        edges = np.floor((self._body_s + self._train_edges_s()) * self.rate_hz + _HALF)
        return edges.astype(np.int64) - nearest_sample(self._body_s, self.rate_hz)

    @cached_property
    def values(self) -> Floats:
        return np.asarray(self.wave.values, np.float64)

    def _length(self, length_s: float) -> float:
        if self.wave.symphony:
            return nearest_sample(length_s, self.rate_hz) / self.rate_hz
        return length_s

    def _duration_s(self) -> float:
        wave = self.wave
        if wave.duration_s is not None:
            return wave.duration_s
        if wave.shape == "train":
            return float(self._train_edges_s()[-1])
        if wave.shape == "sum":
            return max(part.length_s for part in self.parts)
        return len(wave.values) / (wave.rate_hz or self.rate_hz)

    def _train_edges_s(self) -> Floats:
        wave, steps = self.wave, np.arange(self.wave.count)
        spans_s = np.zeros(2 * wave.count)
        spans_s[1::2] = wave.width_s + steps * wave.width_step_s
        spans_s[2::2] = wave.interval_s + steps[:-1] * wave.interval_step_s
        if wave.symphony:
            counts: Floats = np.floor(spans_s * self.rate_hz + _HALF)
            return np.cumsum(counts) / self.rate_hz
        # A running sum would gather rounding error over a long train.
        growth_s = (wave.width_step_s + wave.interval_step_s) * steps * (steps - 1) / 2
        rises_s = steps * (wave.width_s + wave.interval_s) + growth_s
        return np.column_stack([rises_s, rises_s + spans_s[1::2]]).ravel()


def _line(k: Indices, count: int) -> Floats:
    """From 0 at the first of `count` samples to 1 at the last, and 1 from there on."""
    return np.asarray(np.minimum(k / (count - 1), 1.0)) if count > 1 else np.ones(len(k))


def _pulse(placed: PlacedWaveform, k: Indices) -> Floats:
    wave = placed.wave
    rise, fall = (nearest_sample(time_s, placed.rate_hz) for time_s in (wave.rise_s, wave.fall_s))
    height: Floats = np.minimum(_line(k, rise), _line(placed.body_count - 1 - k, fall))
    return wave.amplitude * height


def _train(placed: PlacedWaveform, k: Indices) -> Floats:
    passed = np.searchsorted(placed.train_edges, k, side="right")
    return (placed.wave.amplitude + passed // 2 * placed.wave.amplitude_step) * (passed % 2)


def _ramp(placed: PlacedWaveform, k: Indices) -> Floats:
    return placed.wave.amplitude * _line(k, placed.body_count)


def _cycles(placed: PlacedWaveform, k: Indices | Floats) -> Floats:
    return k * placed.wave.frequency_hz / placed.rate_hz + placed.wave.phase / math.tau


def _sine(placed: PlacedWaveform, k: Indices) -> Floats:
    return placed.wave.amplitude * np.sin(math.tau * _cycles(placed, k))


def _period_and_share(placed: PlacedWaveform, k: Indices) -> tuple[Floats, Floats]:
    """Each sample's period, and how far into it, such that edges fall on their nearest sample."""
    return np.divmod(_cycles(placed, k.astype(np.float64) + (1 - _HALF)), 1.0)


def _square(placed: PlacedWaveform, k: Indices) -> Floats:
    wave = placed.wave
    if wave.symphony:
        angles = math.tau * wave.frequency_hz * (k / placed.rate_hz) + wave.phase
        return np.asarray(wave.amplitude * np.sign(np.sin(angles)))
    return np.where(_period_and_share(placed, k)[1] < wave.duty, wave.amplitude, -wave.amplitude)


def _pwm(placed: PlacedWaveform, k: Indices) -> Floats:
    wave, (period, share) = placed.wave, _period_and_share(placed, k)
    rise, fall = (nearest_sample(t, wave.frequency_hz) for t in (wave.rise_s, wave.fall_s))
    duty = wave.duty * np.minimum((period + 1) / (rise + 1), 1.0)
    if fall:
        whole_periods = math.floor((wave.duration_s or 0.0) * wave.frequency_hz + 1e-9)
        duty = np.minimum(duty, wave.duty * (whole_periods - period) / (fall + 1))
    return np.where(share < duty, wave.amplitude, 0.0)


def _sawtooth(placed: PlacedWaveform, k: Indices) -> Floats:
    cycles = _cycles(placed, k)
    share: Floats = np.maximum(cycles - np.floor(cycles + 1e-9), 0.0)
    return placed.wave.amplitude * (2 * share - 1)


def _triangle(placed: PlacedWaveform, k: Indices) -> Floats:
    from_peak: Floats = np.abs((_cycles(placed, k) + 0.25) % 1.0 - 0.5)
    return placed.wave.amplitude * (1 - 4 * from_peak)


def _loom(placed: PlacedWaveform, k: Indices) -> Floats:
    """The angle of an object that arrives as the waveform ends, as a share of 180 degrees."""
    wave, left_s = placed.wave, (placed.body_count - k) / placed.rate_hz
    return np.asarray(wave.amplitude * np.arctan2(wave.size_speed_ratio_s, left_s) / (math.pi / 2))


def _held(placed: PlacedWaveform, k: Indices) -> Indices:
    """For each sample, which of the values that come at the waveform's own rate it holds."""
    if not placed.wave.rate_hz:
        return k
    return np.floor((k + (1 - _HALF)) * placed.wave.rate_hz / placed.rate_hz).astype(np.int64)


def _noise(placed: PlacedWaveform, k: Indices) -> Floats:
    wave = placed.wave
    terms, draws = _BELL_TERMS if wave.distribution == "bell" else 1, _held(placed, k)
    total = sum(_uniform(wave.seed, draws * terms + term) for term in range(terms))
    return np.asarray(wave.amplitude * (2 * total / terms - 1))


def _uniform(seed: int, draws: Indices) -> Floats:
    """Draws of SplitMix64, which can be had in any order and never change with NumPy's version."""
    state = (draws.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state += np.uint64(seed % 2**64)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    state ^= state >> np.uint64(31)
    return np.asarray((state >> np.uint64(11)) / 2**53, np.float64)


def _array(placed: PlacedWaveform, k: Indices) -> Floats:
    wave, values = placed.wave, placed.values
    last = len(values) - 1
    if wave.duration_s is not None and not wave.rate_hz:
        below, share = np.divmod(_line(k, placed.body_count) * last, 1.0)
        rows = below.astype(np.int64)
        steps = values[np.minimum(rows + 1, last)] - values[rows]
        return np.asarray(wave.amplitude * (values[rows] + share * steps))
    return wave.amplitude * values[np.minimum(_held(placed, k), last)]


def _sum(placed: PlacedWaveform, k: Indices) -> Floats:
    total = np.zeros(len(k))
    for part in placed.parts:
        part.write(total, placed.body_first + int(k[0]), add=True)
    return placed.wave.amplitude * total


_CURVES: dict[str, Callable[[PlacedWaveform, Indices], Floats]] = {
    "constant": _pulse,
    "pulse": _pulse,
    "train": _train,
    "pwm": _pwm,
    "ramp": _ramp,
    "sine": _sine,
    "square": _square,
    "sawtooth": _sawtooth,
    "triangle": _triangle,
    "loom": _loom,
    "noise": _noise,
    "array": _array,
    "sum": _sum,
}
