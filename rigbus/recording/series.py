"""Streams as NumPy arrays."""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from rigbus.errors import InputError
from rigbus.recording.tally import rig_time
from rigbus.recording.timebase import Timebase
from rigbus.v1.record_pb2 import Record
from rigbus.words import nearest

Floats = NDArray[np.float64]

_ROUNDING_S = 1e-9
_MOST_STRAY_S = 0.002
_NUMERIC = ("number", "integer", "boolean")


@dataclass(frozen=True)
class Series:
    """Rows of numbers in order of time. `series["ADC0"]` is one channel's column."""

    time_s: Floats
    values: Floats
    """A row for each time and a column for each channel, in `unit`. NaN where there is none."""
    channels: tuple[str, ...]
    unit: str = ""
    rate_hz: float | None = None
    """The nominal rate, or None for events, which come when they will."""
    units: Mapping[str, str] = field(default_factory=dict)
    """If the channels differ in unit, that of each; `unit` is then empty."""

    def unit_of(self, channel: str) -> str:
        return self.units.get(channel, self.unit)

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, channel: str) -> Floats:
        if channel in self.channels:
            return self.values[:, self.channels.index(channel)]
        if not isinstance(channel, str):
            raise InputError("a series is indexed by a channel's name; index `values` by number")
        if len(self):
            raise InputError(f"there is no channel '{channel}'; {nearest(channel, self.channels)}")
        return np.empty(0)

    def between(self, start_s: float, end_s: float) -> "Series":
        """The rows from `start_s` until before `end_s`."""
        first, last = np.searchsorted(self.time_s, [start_s - _ROUNDING_S, end_s - _ROUNDING_S])
        return replace(self, time_s=self.time_s[first:last], values=self.values[first:last])

    def with_channels(self, channels: Sequence[str]) -> Floats:
        """The values with a column for each of some channels, NaN for one that the series lacks."""
        if tuple(channels) == self.channels:
            return self.values
        values = np.full((len(self), len(channels)), np.nan)
        for column, name in enumerate(channels):
            if name in self.channels:
                values[:, column] = self[name]
        return values

    def on_grid(self, channel: str, grid_s: Floats, tolerance_s: float) -> Floats:
        """Sample a channel at given times: its next value within the tolerance, else NaN."""
        rows = np.searchsorted(self.time_s, grid_s - _ROUNDING_S)
        wait_s = np.append(self.time_s, np.inf)[rows] - grid_s
        values = np.append(self[channel], np.nan)[rows]
        return np.where(wait_s < tolerance_s - _ROUNDING_S, values, np.nan)


@dataclass(frozen=True)
class Responses:
    """One channel, cut into trials."""

    values: Floats
    """Conditions × repetitions × samples."""
    conditions: tuple[str, ...]
    time_s: Floats
    """From each trial's start."""
    trials: NDArray[np.int64]
    """Conditions × repetitions: the number of the trial that was used, or 0."""
    unit: str


def from_samples(records: Iterable[Record], timebase: Timebase) -> Series:
    alike: dict[tuple[tuple[str, ...], str, float, float, str], _Batches] = {}
    for record in records:
        body = record.samples
        if body.channels and body.rate_hz > 0:
            layout = tuple(body.channels), body.dtype, body.rate_hz, body.scale, body.unit
            batches = alike.get(layout) or alike.setdefault(layout, _Batches())
            batches.units = batches.units or dict(zip(body.channels, body.units, strict=False))
            batches.data += body.data
            batches.starts_s.append(timebase.seconds(rig_time(record)))
            batches.ends.append(len(batches.data))
    return join([batches.series(*layout) for layout, batches in alike.items()])


def on_trials_clock(samples: Series, start_s: float, speed: float) -> Series:
    """Time exactly a trial's samples by their own clock, from the trial's start.

    If that would stray from the rig clock, as over a long trial, they keep their recorded times.
    """
    counted_s = np.arange(len(samples)) / (samples.rate_hz or 1.0)
    recorded_s = samples.time_s - samples.time_s[0]
    is_close = abs(recorded_s[-1] - counted_s[-1]) < _MOST_STRAY_S * speed
    return replace(samples, time_s=start_s + (counted_s if is_close else recorded_s))


class _Batches:
    """Batches of samples that share their channels, type and rate, gathered for one series."""

    def __init__(self) -> None:
        self.data, self.starts_s, self.ends = bytearray(), array("d"), array("q", [0])
        self.units: dict[str, str] = {}

    def series(
        self, channels: tuple[str, ...], dtype: str, rate_hz: float, scale: float, unit: str
    ) -> Series:
        edges = np.asarray(self.ends) // (np.dtype(dtype).itemsize * len(channels))
        counts = np.diff(edges)
        time_s = np.arange(edges[-1], dtype=np.float64)
        time_s -= np.repeat(edges[:-1], counts)
        time_s /= rate_hz
        time_s += np.repeat(self.starts_s, counts)
        # A source that corrects its clock makes batches overlap. Sorting would shuffle them.
        np.maximum.accumulate(time_s, out=time_s)
        values = np.frombuffer(self.data, dtype).astype(np.float64, copy=False)
        values *= scale or 1.0
        rows = values.reshape(-1, len(channels))
        return Series(time_s, rows, channels, unit, rate_hz, self.units)


def from_events(records: Iterable[Record], timebase: Timebase) -> Series:
    """The numeric fields of events, or of blobs, as channels."""
    times_s = array("d")
    columns: dict[str, tuple[array[int], array[float]]] = {}
    for row, record in enumerate(records):
        times_s.append(timebase.seconds(rig_time(record)))
        fields = record.blob.fields if record.HasField("blob") else record.event.fields
        for name, value in fields.items():
            if (kind := value.WhichOneof("kind")) in _NUMERIC:
                rows, numbers = columns.get(name) or columns.setdefault(
                    name, (array("q"), array("d"))
                )
                rows.append(row)
                numbers.append(getattr(value, kind))
    channels = tuple(sorted(columns))
    values = np.full((len(times_s), len(channels)), np.nan)
    for column, name in enumerate(channels):
        rows, numbers = columns[name]
        values[np.asarray(rows), column] = numbers
    return join([Series(np.asarray(times_s), values, channels)])


def join(pieces: Sequence[Series]) -> Series:
    """One series in order of time, with every channel that any piece has."""
    if not pieces:
        return Series(np.empty(0), np.empty((0, 0)), ())
    whole = pieces[0] if len(pieces) == 1 else _concatenate(pieces)
    if np.any(whole.time_s[1:] < whole.time_s[:-1]):
        order = np.argsort(whole.time_s, kind="stable")
        for column in (whole.time_s, *whole.values.T):  # In place: a stream can be very long.
            column[:] = column[order]
    return whole


def _concatenate(pieces: Sequence[Series]) -> Series:
    channels = tuple(dict.fromkeys(name for piece in pieces for name in piece.channels))
    time_s = np.concatenate([piece.time_s for piece in pieces])
    values = np.concatenate([piece.with_channels(channels) for piece in pieces])
    return replace(pieces[0], time_s=time_s, values=values, channels=channels)
