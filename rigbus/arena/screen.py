"""What an arena shows at any time, worked out from the commands that it is given.

The commands may be a plan's cues or a recording's, so a preview and the reader agree.
"""

import math
import pkgutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rigbus.arena.display import FUNCTION_MODES, STILL_MODE, ShowParams, wire_frame
from rigbus.arena.generations import GENERATIONS, Generation
from rigbus.arena.modes import Motion

PATTERN, OFF, ON, STREAMED = "pattern", "off", "on", "streamed"
LOGGED, COMPUTED, UNKNOWN = "logged", "computed", "unknown"

STATE_AFTER = {
    **dict.fromkeys(("all_off", "stop_display", "reset_display", "reset_controller"), OFF),
    "all_on": ON,
    "stream_frame": STREAMED,
    UNKNOWN: UNKNOWN,
}
"""The commands that take the place of any pattern. `unknown` stands for a break in a record."""


@dataclass(frozen=True)
class Screen:
    """What the arena showed at some times. Each array has the shape of those times."""

    time_s: NDArray[np.float64]
    state: NDArray[np.str_]
    """pattern, off, on, streamed or unknown."""
    pattern: NDArray[np.int64]
    """Its number, or 0."""
    frame: NDArray[np.int64]
    """From 0. It is -1 where there is no pattern, or its frame is not known."""
    basis: NDArray[np.str_]
    """logged, computed or unknown."""


class TimedCommand(NamedTuple):
    """A command to the arena, and when it acts."""

    time_s: float
    name: str
    params: Mapping[str, Any]


@dataclass(frozen=True)
class _Stretch:
    """A span of time, which lasts until the next, in which one rule gives the picture."""

    start_s: float
    state: str
    display: ShowParams | None = None
    motion: Motion | None = None
    """None if the frame cannot be worked out."""


@dataclass(frozen=True)
class Playback:
    """An arena with its patterns and functions, which turns commands into frames."""

    generation: Generation
    patterns: Mapping[int, tuple[int, int]]
    """By number: how many frames each has on its first axis, and how many grey levels."""
    functions: Mapping[int, NDArray[np.int16]] = field(default_factory=dict)
    firmware: str | None = None
    subtract_one: bool = False

    def screen(self, commands: Iterable[TimedCommand], time_s: ArrayLike) -> Screen:
        """What is shown at some times, given commands in order of time. It begins dark."""
        times = np.asarray(time_s, np.float64)
        order = np.argsort(times, axis=None, kind="stable")
        ordered = times.ravel()[order]
        state, basis = np.full(times.size, OFF, "U8"), np.full(times.size, COMPUTED, "U8")
        pattern, frame = np.zeros(times.size, np.int64), np.full(times.size, -1)
        stretches = list(self._stretches(commands))
        edges = np.searchsorted(ordered, [*(each.start_s for each in stretches), math.inf])
        for place in np.flatnonzero(np.diff(edges) > 0):
            stretch, part = stretches[place], slice(edges[place], edges[place + 1])
            rows = order[part]
            state[rows] = stretch.state
            pattern[rows] = stretch.display.pattern if stretch.display else 0
            if stretch.motion:
                frame[rows] = _frames(stretch.motion, ordered[part] - stretch.start_s)
            elif stretch.state in (PATTERN, UNKNOWN):
                basis[rows] = UNKNOWN
        columns: tuple[NDArray[Any], ...] = state, pattern, frame, basis
        return Screen(times, *(column.reshape(times.shape) for column in columns))

    def motion(self, display: ShowParams) -> Motion | None:
        """A display's arithmetic, or None if it needs a file that is not at hand."""
        frames, levels = self.patterns.get(display.pattern, (0, 16))
        positions = self.functions.get(display.function)
        if not frames and display.mode == STILL_MODE:
            frames = display.frame_index + 1
        if not frames or (display.mode in FUNCTION_MODES and positions is None):
            return None
        made: Motion = pkgutil.resolve_name(GENERATIONS[self.generation].motion)(
            display, frames, levels, positions, self.firmware
        )
        return made

    def _stretches(self, commands: Iterable[TimedCommand]) -> Iterator[_Stretch]:
        now = _Stretch(-math.inf, OFF)
        due: list[_Stretch] = []  # What will happen by itself, unless a command comes first.
        for command in commands:
            while due and due[0].start_s <= command.time_s:
                yield (now := due.pop(0))
            if command.name == "show":
                now, *due = self._shown(command)
            elif command.name in STATE_AFTER:
                now, due = _Stretch(command.time_s, STATE_AFTER[command.name]), []
            elif adjusted := self._adjusted(now, command):
                now = adjusted
            else:
                continue
            yield now
        yield from due

    def _shown(self, command: TimedCommand) -> Iterator[_Stretch]:
        display, start_s = ShowParams(**command.params), command.time_s
        display = replace(display, frame_index=self._wire_frame(display, display.frame_index))
        end_s = start_s + display.duration_s if display.duration_s else math.inf
        if (motion := self.motion(display)) and motion.dark_s:
            yield _Stretch(start_s, OFF)
            start_s += motion.dark_s
        if start_s < end_s:
            yield self._playing(start_s, display)
        if display.duration_s:
            yield _Stretch(end_s, OFF)

    def _adjusted(self, now: _Stretch, command: TimedCommand) -> _Stretch | None:
        """The present display after a command, or None if the command does not move it."""
        time_s, name, params = command
        if (display := now.display) is None:
            return None
        if name == "set_frame" and display.mode != STILL_MODE:  # Controllers differ in this.
            return _Stretch(time_s, PATTERN, display)
        if name == "set_frame":
            display = replace(display, frame_index=self._wire_frame(display, params["index"]))
        elif name == "steer" and display.mode == STILL_MODE:
            display = replace(display, frame_index=params["position"])
        elif name == "set_frame_rate" and display.mode == 2 and now.motion:
            reached = int(now.motion.frame(time_s - now.start_s))
            display = replace(display, frame_index=reached, frame_rate=params["fps"])
        else:
            return None
        return self._playing(time_s, display)

    def _playing(self, start_s: float, display: ShowParams) -> _Stretch:
        motion = self.motion(display)
        return _Stretch(start_s, PATTERN, display, None if motion and motion.is_steered else motion)

    def _wire_frame(self, display: ShowParams, index: int) -> int:
        frames, _ = self.patterns.get(display.pattern, (None, None))
        return wire_frame(index, frames, self.subtract_one)[0]


def _frames(motion: Motion, elapsed_s: NDArray[np.float64]) -> NDArray[np.int64]:
    """The frames of a display that no input steers. In mode 4 it may still turn by itself."""
    return motion.frame(elapsed_s, turned=motion.closed_loop_rate(0.0) * elapsed_s)
