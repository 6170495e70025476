"""What an arena will show in a trial: its pictures, its position and its analog outputs."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rigbus.arena.display import AO_CHANNELS
from rigbus.arena.functions import AO_RATE_HZ, read_function
from rigbus.arena.g4.wire import COUNTS_PER_VOLT
from rigbus.arena.geometry import Arena
from rigbus.arena.patterns import read_pattern
from rigbus.arena.pictures import animation
from rigbus.arena.screen import ON, PATTERN, STATE_AFTER, Playback, Screen, TimedCommand
from rigbus.errors import InputError
from rigbus.protocol.model import SHOW
from rigbus.protocol.preview.trace import POINTS, Contents, Trace
from rigbus.protocol.trial import Cue
from rigbus.waveforms.render import Floats, nearest_sample

_LONGEST_AO_S = 3600.0
_FILM_FPS, _MOST_FILM_FRAMES = 50, 500
_LEVELS = 16
_STEERED = "In closed loop the animal chooses the frame. The first one is drawn, dimmed."


class ArenaPreview:
    """What an arena shows through one trial, which begins dark."""

    def __init__(
        self,
        arena: Arena,
        settings: Mapping[str, Any],
        setup: Mapping[str, Any],
        cues: list[Cue],
        duration_s: float,
        contents: Contents,
    ) -> None:
        self.duration_s, self._cues = duration_s, cues
        shows = [cue.params for cue in cues if cue.command == SHOW]
        self._patterns = _read(
            setup["patterns"], {s["pattern"] for s in shows}, read_pattern, contents
        )
        functions = _read(
            setup["functions"], {s.get("function") for s in shows}, read_function, contents
        )
        outputs = {number for show in shows for number in show.get("ao_functions") or ()}
        self._ao_functions = _read(setup["ao_functions"], outputs, read_function, contents)
        self._playback = Playback(
            arena.generation,
            {n: (each.header.frames_x, each.header.levels) for n, each in self._patterns.items()},
            {n: np.asarray(function.samples, np.int16) for n, function in functions.items()},
            settings.get("firmware"),
            bool(settings.get("subtract_one")),
        )
        panel = arena.facts.panel_pixels
        self._shape = arena.rows * panel, arena.installed * panel
        self._time_s = np.arange(POINTS) * duration_s / POINTS
        self._screen = screen = self._screen_at(self._time_s)
        is_known = np.isin(screen.pattern, [0, *self._patterns])
        self.notes = ["A pattern's file is not at hand, so it is left dark."] * (not is_known.all())
        self.notes += [_STEERED] * bool(
            (is_known & (screen.state == PATTERN) & (screen.frame < 0)).any()
        )
        usual = 100 // _FILM_FPS
        self._film_hundredths = max(usual, int(np.ceil(100 * duration_s / _MOST_FILM_FRAMES)))
        if self._film_hundredths > usual and any(map(_moves, shows)):
            self.notes.append(
                f"The animation has a picture every {self._film_hundredths / 100:g} s, and the "
                f"plots every {duration_s / POINTS:.3g} s. "
                "Faster motion may look slowed or reversed."
            )

    def frames(self, time_s: Floats) -> Iterator[NDArray[np.uint8]]:
        """The picture at each time, in 16 levels, with the bottom row first."""
        screen = self._screen_at(time_s)
        starts = {
            c.params["pattern"]: c.params.get("frame_index", 0)
            for c in self._cues
            if c.command == SHOW
        }
        for state, number, frame in zip(screen.state, screen.pattern, screen.frame, strict=True):
            picture = np.full(self._shape, (_LEVELS - 1) * (state == ON), np.uint8)
            if state == PATTERN and (pattern := self._patterns.get(number)):
                shown = frame if frame >= 0 else starts[number] % pattern.header.frames_x
                pixels = pattern.pixels[shown] * ((_LEVELS - 1) // (pattern.header.levels - 1))
                picture[:, : pixels.shape[1]] = pixels[:, : self._shape[1]] // (
                    1 if frame >= 0 else 3
                )
            yield picture

    def space_time(self) -> tuple[str, NDArray[np.uint8]]:
        """One line of the arena through time, which runs to the right, and the line's name.

        It is the middle row, unless that misses most of the pattern. It is the middle column if
        every row is plain.
        """
        height, width = self._shape
        frames = np.array([*self.frames(self._time_s)])
        contrasts = np.ptp(frames, axis=2).sum(axis=0, dtype=np.int64)
        if not contrasts.any() and np.ptp(column := frames[:, :, width // 2], axis=1).any():
            return "middle column", column.T
        if 2 * contrasts[height // 2] >= contrasts.max():
            return "middle row", frames[:, height // 2].T
        best = np.flatnonzero(contrasts == contrasts.max())
        row = best[len(best) // 2]
        return f"row {row}", frames[:, row].T

    def film(self, scale: int) -> bytes:
        """The trial as a GIF in real time. A long one has fewer pictures to a second."""
        hundredths = self._film_hundredths
        time_s = np.arange(0, self.duration_s, hundredths / 100)
        return animation(self.frames(time_s), _LEVELS, scale, 100 / hundredths, "GIF")

    def traces(self) -> Iterator[Trace]:
        if (self._screen.frame >= 0).any():
            frames = np.where(self._screen.frame >= 0, self._screen.frame, np.nan)
            yield Trace("position", "frame", self._time_s, frames, frames)
        for channel, volts in sorted(self._analog_outputs().items()):
            starts = np.arange(0, len(volts), -(-len(volts) // POINTS))
            extremes = np.minimum.reduceat(volts, starts), np.maximum.reduceat(volts, starts)
            yield Trace(f"AO{channel}", "V", starts / AO_RATE_HZ, *extremes)

    def _analog_outputs(self) -> dict[int, Floats]:
        """Each G4 output that is used, in volts. A function loops for as long as its display."""
        count = max(nearest_sample(min(self.duration_s, _LONGEST_AO_S), AO_RATE_HZ), 1)
        outputs: dict[int, Floats] = {}
        for cue in self._cues:
            first, params = min(nearest_sample(cue.offset_s, AO_RATE_HZ), count), cue.params
            if cue.command == "set_static_ao":
                outputs.setdefault(params["channel"], np.zeros(count))[first:] = params["volts"]
            elif cue.command == SHOW or cue.command in STATE_AFTER:
                for channel in outputs.keys() & set(AO_CHANNELS):
                    outputs[channel][first:] = 0
                length = nearest_sample(params.get("duration_s") or self.duration_s, AO_RATE_HZ)
                for channel, number in zip(
                    AO_CHANNELS, params.get("ao_functions") or (), strict=False
                ):
                    if function := self._ao_functions.get(number):
                        played = outputs.setdefault(channel, np.zeros(count))[
                            first : first + length
                        ]
                        played[:] = np.resize(function.samples, len(played)) / COUNTS_PER_VOLT
        return outputs

    def _screen_at(self, time_s: Floats) -> Screen:
        commands = (TimedCommand(cue.offset_s, cue.command, cue.params) for cue in self._cues)
        return self._playback.screen(commands, time_s)


def _moves(show: Mapping[str, Any]) -> bool:
    return bool(show.get("frame_rate") or show.get("function"))


def _read(
    listed: Any, wanted: set[Any], read: Callable[..., Any], contents: Contents
) -> dict[int, Any]:
    """Those of the arena's files that are wanted and at hand, by number."""
    files = {}
    for entry in listed:
        if entry["id"] in wanted and entry.get("file"):
            with contextlib.suppress(InputError, KeyError):
                files[entry["id"]] = read(contents(entry["file"]))
    return files
