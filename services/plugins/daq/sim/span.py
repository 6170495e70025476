"""A stretch of the board's time, and all that its signals did in it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.int64]
Volts = NDArray[np.float64]

HIGH_VOLTS = 5.0
THRESHOLD_VOLTS = 1.4


@dataclass(frozen=True)
class DividedClock:
    """An edge at every `divisor` ticks of the timebase, the first at tick `offset`.

    Every signal takes its times from here, so that edges on the same tick are exactly equal.
    """

    origin_ns: int
    tick_ns: float
    divisor: int
    offset: int = 0

    def times(self, first: int, stop: int) -> Times:
        ticks = np.arange(first, stop, dtype=np.int64) * self.divisor + self.offset
        return np.asarray(self.origin_ns + np.floor(ticks * self.tick_ns).astype(np.int64))

    def count(self, time_ns: int) -> int:
        """How many edges come at or before a time."""
        edges = ((time_ns + 1 - self.origin_ns) / self.tick_ns - self.offset) / self.divisor
        count = max(0, math.floor(edges) - 1)
        while self._time(count) <= time_ns:
            count += 1
        return count

    def _time(self, edge: int) -> int:
        return self.origin_ns + math.floor((edge * self.divisor + self.offset) * self.tick_ns)


@dataclass
class SignalSpan:
    """The signals after `start_ns`, up to and including `end_ns`."""

    start_ns: int
    end_ns: int
    before: Mapping[str, float]
    """The volts on each driven line as the span begins."""
    changes: dict[str, tuple[Times, Volts]] = field(default_factory=dict)
    signals: dict[str, Times] = field(default_factory=dict)
    """The edges of each sample clock and start trigger."""

    def drive(self, line: str, times: Times, volts: Volts) -> NDArray[np.intp]:
        """Put values on a line. Returns the places of those that change it."""
        changed = np.flatnonzero(volts != np.append(self.before.get(line, 0.0), volts[:-1]))
        if len(changed):
            self.changes[line] = times[changed], volts[changed]
        return changed

    def sample(self, line: str, times: Times, late: bool = False) -> Volts:
        """A line's volts at these times. If `late`, a change at the very time is not seen."""
        before = self.before.get(line, 0.0)
        if line not in self.changes:
            return np.full(len(times), before)
        at, volts = self.changes[line]
        return np.append(before, volts)[np.searchsorted(at, times, "left" if late else "right")]

    def edges(self, line: str, rising: bool = True) -> Times:
        if line not in self.changes:
            return np.empty(0, np.int64)
        at, volts = self.changes[line]
        high = np.append(self.before.get(line, 0.0), volts) > THRESHOLD_VOLTS
        return np.compress((high[1:] != high[:-1]) & (high[1:] == rising), at)
