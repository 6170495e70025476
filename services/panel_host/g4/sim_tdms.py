"""One log of a simulated G4 Host: a folder of TDMS files, laid out as the labs' importers expect.

No real log was to hand. File, group and command names follow the importers; channel names, stored
types and the form of a sync marker are our own.
"""

import time
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import ChannelObject, TdmsWriter
from numpy.typing import NDArray

from rigbus.arena.functions import AO_RATE_HZ
from rigbus.arena.g4 import wire
from rigbus.arena.wire import WireRequest

from ..sim.fly import Floats
from ..sim.scene import Span

_FLUSH_S = 2.0
_NAMES = {
    wire.START_DISPLAY: "Start-Display",
    wire.STOP_DISPLAY: "Stop-Display",
    wire.SET_PATTERN: "Set Pattern ID",
    wire.SET_MODE: "Set Control Mode",
    wire.COMBINED: "Set control mode, pattern id, pattern function id, ao function id, frame rate",
}


class TdmsLog:
    """Writes one log of a simulated Host as a folder of TDMS files.

    Making one raises OSError if the folder exists, as it does for a second log in the same second.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True)
        self.folder = folder
        self._commands: list[tuple[float, WireRequest]] = []
        self._series: dict[tuple[str, str, str], list[NDArray[Any]]] = defaultdict(list)
        self._flushed = time.perf_counter()

    def add_command(self, time_s: float, request: WireRequest) -> None:
        self._commands.append((time_s, request))

    def add_span(self, span: Span, sampled_s: Floats, inputs: Mapping[int, Floats]) -> None:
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
            self._write(f"{signal}_{channel}", group, {channel: np.concatenate(chunks)})
        if commands:
            names, classes, data = zip(*(_entry(request) for _, request in commands), strict=True)
            columns = {
                "Time": _microseconds(np.array([time_s for time_s, _ in commands])),
                "Name": list(names),
                "Class": np.array(classes, np.uint8),
                "Data": list(data),
            }
            self._write("Commands", "Commands Received", columns)

    def _add(self, signal: str, group: str, times_s: Floats, **values: NDArray[Any]) -> None:
        if len(times_s):
            for channel, chunk in {"Time": _microseconds(times_s), **values}.items():
                self._series[signal, group, channel].append(chunk)

    def _write(self, name: str, group: str, channels: Mapping[str, Any]) -> None:
        with (
            (self.folder / f"{self.folder.name}_{name}.tdms").open("ab") as file,
            TdmsWriter(file) as writer,
        ):
            writer.write_segment([ChannelObject(group, *item) for item in channels.items()])


def _microseconds(times_s: Floats) -> NDArray[np.uint64]:
    return np.rint(times_s * 1e6).astype(np.uint64)


def _entry(request: WireRequest) -> tuple[str, int, str]:
    """A request's name, class and data in the log."""
    command = request.command
    name = _NAMES.get(command) or command.name.replace("_", " ").title()
    if command is wire.SYNC_LOG:
        return name, request.arguments["kind"], str(request.arguments["value"])
    return name, 0, request.data[2:20].hex("/").upper()
