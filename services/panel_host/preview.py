"""The panel host's best knowledge of what the arena shows, which no controller reports.

In closed loop it needs the steering signal, or else it leaves out the animal's part.
"""

from dataclasses import replace

import numpy as np

from rigbus.arena import pattern_frames
from rigbus.arena.display import ShowParams
from rigbus.arena.functions import read_function
from rigbus.arena.geometry import Arena
from rigbus.arena.modes import Motion
from rigbus.arena.patterns import inspect_pattern
from rigbus.arena.pictures import frame_png
from rigbus.drivers import import_named

from .driver import Setup


class Preview:
    """Works out and draws the frame that a display should be showing."""

    def __init__(self, arena: Arena, setup: Setup) -> None:
        self._arena = arena
        self._paths = {file.id: file.path for file in setup.patterns.values() if file.path}
        self.headers = {
            number: inspect_pattern(path, setup.patterns[number].name)
            for number, path in self._paths.items()
        }
        self._positions = {
            file.id: np.asarray(read_function(file.path, file.name).samples, np.int16)
            for file in setup.functions.values()
            if file.path
        }

    def frame(
        self, display: ShowParams, elapsed_s: float, steering: tuple[float, float] | None = None
    ) -> int:
        """Work out the frame. `steering` is the input's mean so far and its latest value."""
        if not (header := self.headers.get(display.pattern)):
            return display.frame_index
        motion: Motion = import_named(self._arena.facts.motion)(
            display,
            header.frames_x,
            header.levels,
            self._positions.get(display.function),
        )
        if steering is None:
            return int(motion.frame(elapsed_s))
        mean, latest = steering
        return int(motion.frame(elapsed_s, motion.closed_loop_rate(mean) * elapsed_s, latest))

    def png(self, pattern: int, frame: int) -> bytes:
        """Draw one frame of a pattern as PNG, or a dark arena if there is no file.

        Only that frame is decoded, because cues wait meanwhile.
        """
        if not (header := self.headers.get(pattern)):
            return self.plain_png(lit=False)
        offset = header.header_size + frame * header.frame_size
        stored = np.fromfile(self._paths[pattern], np.uint8, header.frame_size, offset=offset)
        pixels, _ = pattern_frames.decode(replace(header, frames_x=1, frames_y=1), stored[None])
        return frame_png(pixels[0], header.levels)

    def plain_png(self, *, lit: bool) -> bytes:
        panel = self._arena.facts.panel_pixels
        shape = (self._arena.rows * panel, self._arena.installed * panel)
        return frame_png(np.full(shape, lit, np.uint8), 2)
