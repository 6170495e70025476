"""What a simulated arena shows and its fly does, over time.

A change only notes its time. Signals and frames are worked out afterwards, a span at a time, so
commands stay quick and the result does not depend on when the simulator gets to run. Times are
the experiment's seconds.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rigbus.arena.display import CLOSED_LOOP_MODES
from rigbus.arena.modes import Motion

from .fly import Floats, Fly

_STEP_S = 0.02


@dataclass(eq=False)
class Course:
    """One display, and the fly's answer to it."""

    motion: Motion
    start_s: float
    path: Path | None = None
    outputs: dict[int, Floats] = field(default_factory=dict)
    """The volts of each AO channel's function."""
    _steps: list[tuple[float, float, float]] = field(default_factory=lambda: [(0.0, 0.0, 0.0)])
    """The latest steps of the closed loop: elapsed seconds, frames turned, and volts."""

    def steer(self, fly: Fly | None, until_s: float) -> None:
        """Run the loop up to a time. Afterwards only the span since the last call is known."""
        if self.motion.display.mode not in CLOSED_LOOP_MODES:
            return
        self._steps = self._steps[-2:]
        last_s, turned, volts = self._steps[-1]
        count = math.ceil((until_s - self.start_s - last_s) / _STEP_S)
        times = last_s + _STEP_S * np.arange(1, count + 1)
        for elapsed_s, frame in zip(times.tolist(), self.motion.frame(times).tolist(), strict=True):
            if self.motion.display.mode != 7:
                turned += self.motion.closed_loop_rate(volts) * _STEP_S
            volts = fly.fixate((frame + turned) / self.motion.frames, elapsed_s) if fly else 0.0
            self._steps.append((elapsed_s, turned, volts))

    def frames(self, times_s: Floats) -> NDArray[np.int64]:
        return self.motion.frame(times_s - self.start_s, *self._loop_at(times_s))

    def turning(self, fly: Fly, times_s: Floats) -> Floats:
        if self.motion.display.mode in CLOSED_LOOP_MODES:
            return self._loop_at(times_s)[1]
        return np.full(len(times_s), fly.follow(self.motion.mean_rate))

    def _loop_at(self, times_s: Floats) -> tuple[Floats, Floats]:
        elapsed_s, turned, volts = np.transpose(self._steps)
        since_s = times_s - self.start_s
        return np.interp(since_s, elapsed_s, turned), np.interp(since_s, elapsed_s, volts)


@dataclass(frozen=True)
class Span:
    """A stretch of time in which nothing was changed."""

    start_s: float
    end_s: float = math.inf
    course: Course | None = None
    fly: Fly | None = None
    """None while it is not flying."""

    def instants(self, rate_hz: float) -> Floats:
        """The times in the span at which a clock of a given rate ticks."""
        first, last = (math.ceil(time_s * rate_hz) for time_s in (self.start_s, self.end_s))
        return np.arange(first, last, dtype=np.float64) / rate_hz

    def inputs(self, rate_hz: float) -> Floats:
        """ADC0 to ADC3 in volts, a row for each of `instants`."""
        times_s = self.instants(rate_hz)
        if self.fly is None:
            return np.zeros((len(times_s), 4))
        turning = self.course.turning(self.fly, times_s) if self.course else 0 * times_s
        return self.fly.signals(math.ceil(self.start_s * rate_hz), turning)


class Scene:
    """The displays of a simulated arena and its fly's answers, as time passes."""

    def __init__(self, fly: Fly) -> None:
        self._past: list[Span] = []
        self.present = Span(0.0, fly=fly)

    def change(self, now_s: float, **changes: Any) -> None:
        now_s = max(now_s, self.present.start_s)
        self._past.append(replace(self.present, end_s=now_s))
        self.present = replace(self.present, start_s=now_s, **changes)

    def advance(self, now_s: float) -> Iterator[Span]:
        """The spans since the last call. Each can be read only until the next is taken."""
        self.change(now_s)
        spans, self._past = self._past, []
        for span in spans:
            if span.course:
                span.course.steer(span.fly, span.end_s)
            yield span
