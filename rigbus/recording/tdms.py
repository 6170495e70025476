"""One folder of the G4 Host's TDMS files, on the Host's own clock.

No real log has been seen, so every layout that the makers' documents allow is taken. A channel is
found by its name, and else by the place that the labs' importer gives it. Whatever is wrong with a
file is raised as UnreadableLogError, unless part of it can still be read.
"""

import bisect
import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nptdms import TdmsFile
from numpy.typing import NDArray

from rigbus.recording.host_clock import HostClock
from rigbus.recording.series import Series, join

_PIECE_ROWS = 200_000
_VALUE_BYTES = 8
_LEAD_IN_BYTES = 28
_BIG_ENDIAN_FLAG = 0x40

OnFault = Callable[[str], object]
"""Is told what is wrong with a file that can still be read."""


class UnreadableLogError(ValueError):
    """A file of a log is missing or damaged. The text needs no further file name."""


class _File:
    """A TDMS file that keeps its index between reads, but no handle, so that a run can be moved.

    Indexing an hour's file takes many times longer than reading a trial from it.
    """

    def __init__(self, path: Path, on_loss: OnFault) -> None:
        self.path, self._on_loss = path, on_loss
        self._handle: BinaryIO | None = None
        self._channels: list[Any] | None = None

    def __getattr__(self, name: str) -> Any:
        """Pass attributes on to the present handle, since nptdms takes this for the open file."""
        return getattr(self._handle, name)

    @contextlib.contextmanager
    def channels(self) -> Iterator[list[Any]]:
        try:
            with self.path.open("rb") as self._handle:
                if self._channels is None:
                    groups = TdmsFile.open(self).groups() if self.path.stat().st_size else []
                    self._channels = [channel for group in groups for channel in group.channels()]
                    if _is_cut_short(self._handle, self.path.stat().st_size):
                        self._on_loss(f"{self.path.name} is cut short")
                yield self._channels
        except UnreadableLogError:
            raise
        except FileNotFoundError:
            raise UnreadableLogError(f"{self.path.name} is missing") from None
        except Exception as error:  # Damage surfaces as any of a dozen types.
            raise UnreadableLogError(f"{self.path.name} cannot be read ({error})") from error


def _is_cut_short(file: BinaryIO, size: int) -> bool:
    """Whether a file ends within a segment. nptdms gives what there is, and does not always say."""
    end = 0
    while end + _LEAD_IN_BYTES <= size:
        file.seek(end)
        lead_in = file.read(_LEAD_IN_BYTES)
        is_big = lead_in[4] & _BIG_ENDIAN_FLAG
        end += _LEAD_IN_BYTES + int.from_bytes(lead_in[12:20], "big" if is_big else "little")
    return end != size


@dataclass(frozen=True)
class LoggedCommand:
    """A command as the Host logged it."""

    time_us: float
    name: str
    data: str
    """For a marker, its value in decimal, wherever the log keeps that."""
    marker: int | None = None
    kind: int | None = None
    """A marker's class, if the log has it."""


def read_commands(paths: Iterable[Path], on_loss: OnFault) -> list[LoggedCommand]:
    """The commands of a log, from whichever of some files lists them."""
    fault = UnreadableLogError("its file of commands is missing or empty")
    for path in paths:
        try:
            with _File(path, on_loss).channels() as channels:
                if commands := _commands(channels):
                    return commands
        except UnreadableLogError as error:
            fault = error
    raise fault


def _commands(channels: Sequence[Any]) -> list[LoggedCommand]:
    named = {key: _named(channels, key) for key in ("time", "name", "class", "data", "sync")}
    others = [channel for channel in channels if not any(channel is c for c in named.values())]
    texts = (channel for channel in others if channel.dtype == object)
    numbers = (channel for channel in others if channel.dtype != object)
    columns = {}
    for key, channel in named.items():
        if channel is None:
            channel = next(texts if key in ("name", "data") else numbers, None)
        columns[key] = [] if channel is None or not len(channel) else channel[:].tolist()
    rows = list(zip(columns["time"], columns["name"], strict=False))
    marked = [row for row, (_, name) in enumerate(rows) if "sync" in name.lower()]

    def by_row(key: str) -> dict[int, Any]:
        """A column has an entry for every row, or else only for the markers."""
        entries = columns[key]
        if len(entries) == len(marked):
            return dict(zip(marked, entries, strict=True))
        return dict(enumerate(entries)) if len(entries) >= len(rows) or key == "data" else {}

    data, classes, values = by_row("data"), by_row("class"), by_row("sync")
    commands = [
        LoggedCommand(float(time_us), name, str(data.get(row, "")))
        for row, (time_us, name) in enumerate(rows)
    ]
    for row in marked:
        commands[row] = _as_marker(commands[row], classes.get(row), values.get(row))
    return commands


def _as_marker(command: LoggedCommand, kind: float | None, value: int | None) -> LoggedCommand:
    """A marker's data is a decimal number, or the bytes that were sent, as for other commands."""
    with contextlib.suppress(ValueError):
        if "/" in command.data:
            sent = bytes(int(part, 16) for part in command.data.strip("/").split("/"))
            kind = sent[0] if len(sent) > _VALUE_BYTES and kind is None else kind
            value = int.from_bytes(sent[-_VALUE_BYTES:]) if value is None else value
        value = int(command.data if value is None else value)
        known = None if kind is None else int(kind)
        return LoggedCommand(command.time_us, command.name, str(value), value, known)
    return command


def _named(channels: Sequence[Any], *words: str) -> Any:
    return next((c for c in channels if any(word in c.name.lower() for word in words)), None)


class LoggedSignals:
    """The analog inputs, analog outputs and frame positions of one log.

    files: by signal and by column, which is `time` or `value`.
    on_loss, on_doubt: are told of data that is gone, and of data that may be wrong.
    """

    def __init__(
        self, files: Mapping[tuple[str, str], Path], on_loss: OnFault, on_doubt: OnFault
    ) -> None:
        self._files = {content: _File(path, on_loss) for content, path in files.items()}
        self._on_doubt = on_doubt
        self._signals = sorted({signal for signal, _ in files})

    def edges_us(self) -> list[float]:
        """The times of the first and the last sample of each signal that can be read."""
        found = []
        for signal in self._signals:
            with contextlib.suppress(UnreadableLogError), self._columns(signal) as (times, _, rows):
                found += [float(times[0]), float(times[rows - 1])] if rows else []
        return found

    def read(self, signal: str, clock: HostClock, start_s: float, end_s: float) -> Series:
        if signal not in self._signals:
            return join([])
        with self._columns(signal) as (times, values, rows):
            if not rows:
                return join([])
            first, last = (
                bisect.bisect_left(times, clock.host_us(edge_s), hi=rows)
                for edge_s in (start_s, end_s)
            )
            return _series(signal, clock, times[first:last], values[first:last])

    def pieces(self, signal: str, clock: HostClock) -> Iterator[Series]:
        if signal in self._signals:
            last_s = -np.inf
            for first in itertools.count(0, _PIECE_ROWS):
                with self._columns(signal) as (times, values, rows):
                    if first >= rows:
                        return
                    part = slice(first, min(first + _PIECE_ROWS, rows))
                    piece = _series(signal, clock, times[part], values[part])
                if (np.diff(piece.time_s, prepend=last_s) < 0).any():
                    self._on_doubt(f"has times for {signal} that run backwards")
                last_s = piece.time_s[-1]
                yield piece

    @contextlib.contextmanager
    def _columns(self, signal: str) -> Iterator[tuple[Any, Any, int]]:
        """Times, values, and how many rows have both: a kill can leave either file shorter."""
        with (
            self._column(signal, "time", "time") as times,
            self._column(signal, "value", "volts", "position") as values,
        ):
            if bool(len(times)) != bool(len(values)):
                empty = self._files[signal, "value" if len(times) else "time"]
                raise UnreadableLogError(f"{empty.path.name} is empty")
            if len(times) != len(values):
                self._on_doubt(f"has {len(times)} times and {len(values)} values for {signal}")
            yield times, values, min(len(times), len(values))

    @contextlib.contextmanager
    def _column(self, signal: str, column: str, *names: str) -> Iterator[Any]:
        if (signal, column) not in self._files:
            raise UnreadableLogError(f"the file of {column}s for {signal} is missing")
        with self._files[signal, column].channels() as channels:
            channel = _named(channels, *names)
            yield next(iter(channels), ()) if channel is None else channel


def _series(signal: str, clock: HostClock, times_us: NDArray[Any], values: NDArray[Any]) -> Series:
    host_us, column = times_us.astype(np.float64), values.astype(np.float64)
    step_us = float(np.median(np.diff(host_us[:1000]))) if len(host_us) > 1 else 0.0
    channel, unit = (signal, "V") if signal.startswith("A") else ("frame", "")
    rate_hz = 1e6 / step_us if step_us else None
    return Series(clock.run_s(host_us), column[:, None], (channel,), unit, rate_hz)
