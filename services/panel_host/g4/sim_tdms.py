"""One log of a simulated G4 Host: a folder of TDMS files, laid out as the labs' importers expect.

No real log was to hand. Names follow the importers and the makers' command sheet. Those leave the
layout of the file of commands open, so `LogLayout` chooses it.
"""

import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from nptdms import ChannelObject, TdmsWriter
from numpy.typing import NDArray

from rigbus.arena.functions import AO_RATE_HZ
from rigbus.arena.g4 import log_names, wire
from rigbus.arena.wire import WireRequest

from ..sim.fly import Floats
from ..sim.scene import Span

_FLUSH_S = 2.0
_NAMES = {
    wire.START_DISPLAY: log_names.START,
    wire.STOP_DISPLAY: log_names.STOP,
    wire.SET_PATTERN: log_names.SET_PATTERN,
    wire.SET_MODE: log_names.SET_MODE,
    wire.COMBINED: log_names.COMBINED,
}


@dataclass(frozen=True)
class LogLayout:
    """The `sim` options that say how a simulated Host lays out its file of commands."""

    log_class: Literal["markers", "every_row", "empty", "absent"] = "markers"
    """Which rows have an entry in Class. An old Host has no such channel, and logs no marker."""
    log_sync: bool = True
    """Put the markers' values in a channel Sync, and not in Data."""


class TdmsLog:
    """Writes one log of a simulated Host as a folder of TDMS files.

    Making one raises OSError if the folder exists, as it does for a second log in the same second.
    """

    def __init__(self, folder: Path, layout: LogLayout, spi_debug: bool) -> None:
        folder.mkdir(parents=True)
        self._layout, self._spi_debug = layout, spi_debug
        self.folder = folder
        self._commands: list[tuple[float, WireRequest]] = []
        self._series: dict[tuple[str, str, str], list[NDArray[Any]]] = defaultdict(list)
        self._flushed = time.perf_counter()

    def add_command(self, time_s: float, request: WireRequest) -> None:
        if request.command is not wire.SYNC_LOG or self._layout.log_class != "absent":
            self._commands.append((time_s, request))

    def add_span(self, span: Span, sampled_s: Floats, inputs: Mapping[int, Floats]) -> None:
        if self._spi_debug:  # The traffic itself is not simulated.
            self._add("MOSI", "MOSI", sampled_s, Data=np.zeros(len(sampled_s), np.uint8))
        else:
            for adc, volts in inputs.items():
                self._add(f"ADC{adc}", f"ADC{adc}", sampled_s, Volts=volts.astype(np.float32))
        if course := span.course:
            shown_s = span.instants(course.motion.refresh_hz)
            frames = course.frames(shown_s).astype(np.uint16)
            self._add("Frame", "Pattern Position", shown_s, Position=frames)
            for channel, function in course.outputs.items():
                played_s = span.instants(AO_RATE_HZ)
                places = ((played_s - course.start_s) * AO_RATE_HZ).astype(int) % len(function)
                volts = function[places].astype(np.float32)
                self._add(f"AO{channel}", f"AO{channel - 2}", played_s, Volts=volts)
        if time.perf_counter() - self._flushed > _FLUSH_S:
            self.flush()

    def flush(self) -> None:
        series, self._series = self._series, defaultdict(list)
        commands, self._commands = self._commands, []
        self._flushed = time.perf_counter()
        for (signal, group, channel), chunks in series.items():
            self._write(f"_{signal}_{channel}", group, {channel: np.concatenate(chunks)})
        if commands:
            self._write("", "Commands Received", self._columns(commands))

    def _columns(self, commands: list[tuple[float, WireRequest]]) -> dict[str, Any]:
        times_s, requests = zip(*commands, strict=True)
        markers = [request.arguments for request in requests if request.command is wire.SYNC_LOG]
        columns: dict[str, Any] = {
            "Time": _microseconds(np.array(times_s)),
            "Name": [_name(request) for request in requests],
        }
        is_old = self._layout.log_class == "absent"
        if not is_old:
            classes = {
                "markers": [marker["kind"] for marker in markers],
                "every_row": [request.arguments.get("kind", 0) for request in requests],
                "empty": [],
            }
            columns["Class"] = np.array(classes[self._layout.log_class], np.float64)
        columns["Data"] = [self._data(request) for request in requests]
        if self._layout.log_sync and not is_old:
            columns["Sync"] = np.array([marker["value"] for marker in markers], np.uint64)
        return columns

    def _data(self, request: WireRequest) -> str:
        if request.command is wire.SYNC_LOG:
            return "" if self._layout.log_sync else str(request.arguments["value"])
        return request.data[2:20].hex("/").upper()

    def _add(self, signal: str, group: str, times_s: Floats, **values: NDArray[Any]) -> None:
        if len(times_s):
            for channel, chunk in {"Time": _microseconds(times_s), **values}.items():
                self._series[signal, group, channel].append(chunk)

    def _write(self, suffix: str, group: str, channels: Mapping[str, Any]) -> None:
        with (
            (self.folder / f"{self.folder.name}{suffix}.tdms").open("ab") as file,
            TdmsWriter(file) as writer,
        ):
            writer.write_segment([ChannelObject(group, *item) for item in channels.items()])


def _microseconds(times_s: Floats) -> NDArray[np.uint64]:
    return np.rint(times_s * 1e6).astype(np.uint64)


def _name(request: WireRequest) -> str:
    return _NAMES.get(request.command) or request.command.name.replace("_", " ").title()
