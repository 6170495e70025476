"""When streamed samples were taken, worked out from their count and their arrival.

The G4 Host sends neither time stamps nor counters. Counting gives even times, and arrival keeps
the count honest: a sample cannot come before it is taken, and some samples come promptly. Samples
that are late may only be queued, so they are missed only if they stay behind.
"""

import math
from dataclasses import dataclass

LATE_NS = 100_000_000
WINDOW_NS = 1_000_000_000


@dataclass(frozen=True)
class Hole:
    """A stretch of time whose samples never arrived."""

    start_ns: int
    end_ns: int
    missed: int


class SampleClock:
    """Gives streamed samples their times, and finds the holes between them.

    slack_ns: how far count and arrival may disagree before the times are corrected.
    """

    def __init__(self, start_ns: int, period_ns: float, slack_ns: float) -> None:
        self._period_ns = period_ns
        self._slack_ns = slack_ns
        self.next_ns = start_ns
        """The time of the first sample that has not been taken out."""
        self.waiting = 0
        self.is_late = False
        """While it is, the times of the waiting samples are in doubt."""
        self._has_begun = False
        self._window_ns = start_ns
        self._least_lag_ns = math.inf

    def begin_at(self, start_ns: int) -> None:
        """Move the start, unless samples have come already."""
        if not self._has_begun:
            self.next_ns = start_ns
            self._begin_window(start_ns)

    def would_be_late(self, count: int, now_ns: int) -> bool:
        return self._lag_ns(now_ns) - count * self._period_ns > LATE_NS

    def arrive(self, count: int, now_ns: int) -> Hole | None:
        """Count samples in. Returns the hole before the waiting ones, once that is certain."""
        was_late, self.is_late = self.is_late, self.would_be_late(count, now_ns)
        self.waiting += count
        self._has_begun = True
        if self.is_late and not was_late:
            self._begin_window(now_ns)
        lag_ns = self._lag_ns(now_ns)
        self._least_lag_ns = min(self._least_lag_ns, lag_ns)
        if lag_ns < -self._slack_ns:
            self.next_ns += round(lag_ns)
        return self.settle(now_ns) if now_ns - self._window_ns >= WINDOW_NS else None

    def settle(self, now_ns: int) -> Hole | None:
        """Accept the least lag of late as real."""
        lag_ns, hole = round(min(self._least_lag_ns, self._lag_ns(now_ns))), None
        if lag_ns > LATE_NS:
            hole = self.hole(self.next_ns, self.next_ns + lag_ns)
        if lag_ns > self._slack_ns:
            self.next_ns += lag_ns
        self.is_late = False
        self._begin_window(now_ns)
        return hole

    def take(self) -> int:
        """Take the waiting samples out, and return the time of the first."""
        first_ns = self.next_ns
        self.next_ns += round(self.waiting * self._period_ns)
        self.waiting = 0
        return first_ns

    def hole(self, start_ns: int, end_ns: int) -> Hole:
        return Hole(start_ns, end_ns, round((end_ns - start_ns) / self._period_ns))

    def _lag_ns(self, now_ns: int) -> float:
        return now_ns - self.next_ns - self.waiting * self._period_ns

    def _begin_window(self, now_ns: int) -> None:
        self._window_ns = now_ns
        self._least_lag_ns = math.inf
