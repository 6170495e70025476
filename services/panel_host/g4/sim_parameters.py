"""What a simulated G4 Host has been told about its next display, checked against its disk."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rigbus.arena.display import AO_CHANNELS, FUNCTION_MODES, ShowParams, refusals
from rigbus.arena.functions import read_function
from rigbus.arena.g4 import wire
from rigbus.arena.g4.host_paths import AO_FUNCTIONS, FUNCTIONS, PATTERNS, NumberedFiles
from rigbus.arena.geometry import Arena
from rigbus.arena.modes import Motion
from rigbus.arena.patterns import PatternHeader, check_pattern, inspect_pattern
from rigbus.arena.wire import TICKS_PER_S, WireRequest

from ..sim.controller import RefusalError
from ..sim.scene import Course

_PLAIN = ("mode", "pattern", "function", "frame_rate", "frame_index", "gain", "offset")


class HostParameters:
    """A simulated Host's display parameters, each of which stays until it is set again."""

    def __init__(self, arena: Arena, reads_version_2: bool) -> None:
        self._arena = arena
        self._reads_version_2 = reads_version_2
        self._root: Path | None = None
        self._display = ShowParams(0)
        self._ao_mask = 0

    @property
    def root(self) -> Path:
        if self._root is None:
            raise RefusalError("no root directory is set")
        return self._root

    @property
    def mode(self) -> int:
        return self._display.mode

    def take(self, request: WireRequest) -> None:
        """Note whichever parameters a request carries. A refused one changes nothing."""
        given, ao_ids = request.arguments, list(self._display.ao_ids)
        if request.command is wire.SET_ROOT:
            self._set_root(Path(request.payload.decode("latin-1")))
        elif request.command is wire.SET_AO_MASK:
            self._ao_mask = given["mask"]
        elif request.command is wire.SET_AO_FUNCTION:
            if given["output"] >= len(AO_CHANNELS):
                raise RefusalError(f"there is no output {given['output']}")
            ao_ids[given["output"]] = given.pop("function")
        elif request.command is wire.COMBINED:
            ao_ids = [given[f"ao{channel}"] for channel in AO_CHANNELS]
        if given.get("mode", 0) > 7:
            raise RefusalError(f"there is no mode {given['mode']}")
        if "pattern" in given:
            self._header(given["pattern"])
        if given.get("function"):
            self._file(FUNCTIONS, given["function"])
        for number in set(ao_ids) - {0, *self._display.ao_ids}:
            self._file(AO_FUNCTIONS, number)
        plain = {name: given[name] for name in _PLAIN if name in given}
        self._display = replace(self._display, ao_functions=tuple(ao_ids), **plain)

    def course(self, ticks: int, start_s: float, *, from_position: bool) -> Course:
        """The display that these parameters make. With 0 ticks it was never started."""
        function = self._display.function if self._display.mode in FUNCTION_MODES else 0
        display = replace(self._display, duration_s=ticks / TICKS_PER_S, function=function)
        display = display if from_position else replace(display, frame_index=0)
        for reason in refusals("G4", display):
            raise RefusalError(reason)
        header = self._header(display.pattern)
        positions = self._samples(FUNCTIONS, function) if function else None
        outputs = {
            channel: self._samples(AO_FUNCTIONS, number) / wire.COUNTS_PER_VOLT
            for bit, (channel, number) in enumerate(zip(AO_CHANNELS, display.ao_ids, strict=True))
            if ticks and number and self._ao_mask >> bit & 1
        }
        motion = Motion(display, header.frames_x, header.levels, positions)
        return Course(motion, start_s, self._file(PATTERNS, display.pattern), outputs)

    def check_streamed(self, frame: bytes) -> None:
        rows, columns = self._arena.rows, self._arena.installed
        sizes = [PatternHeader("G4", levels, rows, columns, 1).frame_size for levels in (2, 16)]
        if self._display.mode != 0 or len(frame) not in sizes:
            raise RefusalError(f"a streamed frame needs mode 0, and one of {sizes} bytes")

    def _set_root(self, root: Path) -> None:
        if not (root.is_absolute() and root.is_dir()):
            raise RefusalError("the root directory must be a folder's absolute path")
        self._root = root

    def _file(self, numbered: NumberedFiles, number: int) -> Path:
        if not (path := numbered.path(self.root, number)).is_file():
            raise RefusalError(f"there is no {path.name} in {numbered.folder}")
        return path

    def _header(self, pattern: int) -> PatternHeader:
        path = self._file(PATTERNS, pattern)
        header = inspect_pattern(path, path.name)
        check_pattern(header, self._arena, path.name)
        if header.version > 1 and not self._reads_version_2:
            raise RefusalError(f"{path.name} has a version 2 header")
        return header

    def _samples(self, numbered: NumberedFiles, number: int) -> NDArray[np.int16]:
        path = self._file(numbered, number)
        return np.asarray(read_function(path, path.name).samples, np.int16)
