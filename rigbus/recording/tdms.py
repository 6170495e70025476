"""One folder of the G4 Host's TDMS files, with its clock tied to the run's.

Channels are taken by position, since their names on a real Host are not known. Whatever is wrong
with a log is raised as ValueError.
"""

import bisect
import contextlib
import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nptdms import TdmsFile
from numpy.typing import NDArray

from rigbus.recording.series import Floats, Series, join

_TRIAL_MARKER = 1
_PIECE_ROWS = 200_000
_DRIFT_SPAN_S = 60.0
"""Over a shorter span, the markers' jitter would outweigh the drift of a crystal."""


class _UnreadableError(ValueError):
    """A file of a log is missing or damaged. The text needs no further file name."""


class _File:
    """A TDMS file that keeps its index between reads, but no handle, so that a run can be moved.

    Indexing an hour's file takes many times longer than reading a trial from it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._handle: BinaryIO | None = None
        self._channels: list[Any] | None = None

    def __getattr__(self, name: str) -> Any:
        """Pass attributes on to the present handle, since nptdms takes this for the open file."""
        return getattr(self._handle, name)

    @contextlib.contextmanager
    def channels(self) -> Iterator[list[Any]]:
        try:
            with self._path.open("rb") as self._handle:
                if self._channels is None:
                    self._channels = TdmsFile.open(self).groups()[0].channels()
                yield self._channels
        except _UnreadableError:
            raise
        except Exception as error:  # Damage surfaces as any of a dozen types.
            raise _UnreadableError(f"{self._path.name} cannot be read ({error})") from error


class TiedLog:
    """One log of the G4 Host, read in the run's seconds by way of its trial markers."""

    def __init__(
        self, folder: Path, files: Mapping[tuple[str, str], Path], sent_s: Mapping[int, float]
    ) -> None:
        self.folder = folder
        self._files = {content: _File(path) for content, path in files.items()}
        with self._file("", "commands").channels() as channels:
            times, names, *classes, data = (channel[:].tolist() for channel in channels)
        self._commands = list(zip(times, names, data, strict=False))
        kinds = classes[0] if classes else [_TRIAL_MARKER] * len(times)
        pairs = [
            (time_us / 1e6, sent_s[trial])
            for (time_us, name, text), kind in zip(self._commands, kinds, strict=False)
            if "sync" in name.lower() and str(kind) == str(_TRIAL_MARKER)
            if (trial := _marker_value(text)) is not None and trial in sent_s
        ]
        if not pairs:
            raise ValueError("it holds no trial's marker, so its times are unknown")
        self._slope, self._offset_s, self.uncertainty_s = fit_clock(*np.transpose(pairs))

    def commands(self) -> list[dict[str, Any]]:
        return [
            {"time_s": time_us / 1e6 * self._slope + self._offset_s, "name": name, "data": data}
            for time_us, name, data in self._commands
        ]

    def read(self, signal: str, start_s: float, end_s: float) -> Series:
        if (signal, "time") not in self._files:
            return join([])
        with self._columns(signal) as (times, values, rows):
            first, last = (
                bisect.bisect_left(times, (edge_s - self._offset_s) / self._slope * 1e6, hi=rows)
                for edge_s in (start_s, end_s)
            )
            return self._series(signal, times[first:last], values[first:last])

    def pieces(self, signal: str) -> Iterator[Series]:
        if (signal, "time") in self._files:
            for first in itertools.count(0, _PIECE_ROWS):
                with self._columns(signal) as (times, values, rows):
                    if first >= rows:
                        return
                    part = slice(first, min(first + _PIECE_ROWS, rows))
                    piece = self._series(signal, times[part], values[part])
                yield piece

    @contextlib.contextmanager
    def _columns(self, signal: str) -> Iterator[tuple[Any, Any, int]]:
        """Times, values, and how many rows have both: a kill can leave either file shorter."""
        with (
            self._file(signal, "time").channels() as (times, *_),
            self._file(signal, "value").channels() as (values, *_),
        ):
            yield times, values, min(len(times), len(values))

    def _file(self, signal: str, column: str) -> _File:
        if (signal, column) not in self._files:
            raise _UnreadableError("one of its files is missing")
        return self._files[signal, column]

    def _series(self, signal: str, times_us: NDArray[Any], values: NDArray[Any]) -> Series:
        time_s, column = times_us.astype(np.float64), values.astype(np.float64)
        step_us = float(np.median(np.diff(time_s[:1000]))) if len(time_s) > 1 else 0.0
        time_s *= self._slope / 1e6
        time_s += self._offset_s
        channel, unit = (signal, "V") if signal.startswith("A") else ("frame", "")
        return Series(time_s, column[:, None], (channel,), unit, 1e6 / step_us if step_us else None)


def fit_clock(host_s: Floats, run_s: Floats) -> tuple[float, float, float | None]:
    """The slope and offset from the Host's seconds to the run's, and the markers' spread.

    A marker can only arrive late, so the line goes by those that were delayed least: the best of
    the first third, and of the last. One marker alone has no spread to show.
    """
    slope, third_s = 1.0, np.ptp(host_s) / 3
    if 3 * third_s >= _DRIFT_SPAN_S:
        early, late = (
            np.where(part, run_s - host_s, -np.inf).argmax()
            for part in (host_s <= host_s.min() + third_s, host_s >= host_s.max() - third_s)
        )
        slope = float((run_s[late] - run_s[early]) / (host_s[late] - host_s[early]))
    offsets_s = run_s - slope * host_s
    return slope, float(offsets_s.max()), float(np.ptp(offsets_s)) if len(host_s) > 1 else None


def _marker_value(text: str) -> int | None:
    """A decimal number, or big-endian bytes in the form that the Host gives other data."""
    with contextlib.suppress(ValueError):
        if "/" in text:
            return int.from_bytes(bytes.fromhex(text.replace("/", " "))[-8:])
        return int(text)
    return None
