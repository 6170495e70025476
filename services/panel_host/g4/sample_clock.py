"""When streamed samples were taken, worked out from their count and their arrival.

The G4 Host sends no time stamps or counters, and does not say its rate. Counting gives even times,
and arrival keeps the count honest: a sample cannot come before it is taken, and some come promptly.
Late samples may only be queued, so none is missed unless the stream flows again and stays behind.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

LATE_NS = 100_000_000
FLOW_NS = 500_000_000
"""How long the stream must flow before its rate, or a hole in it, is believed."""

_SLACK_NS = 5_000_000
_JITTER_NS = 10_000_000
_WINDOW_NS = 1_000_000_000
_HISTORY_STEP_NS = 20_000_000
_HISTORY_LENGTH = 500


@dataclass(frozen=True)
class Hole:
    """A stretch of time whose samples never arrived."""

    start_ns: int
    end_ns: int
    missed: int


@dataclass(frozen=True)
class PlacedSamples:
    """The next so many samples, evenly spaced."""

    start_ns: int
    count: int
    period_ns: float


class Arrival(NamedTuple):
    """How many samples had come by a time."""

    total: int
    time_ns: int


def measure_period(arrivals: Sequence[Arrival]) -> tuple[float, int] | None:
    """The nanoseconds between samples, and for how long that held. None if it is not clear yet.

    Delay only ever adds to a time, so the prompt arrivals lie along one edge of their lower hull.
    """
    hull: list[Arrival] = []
    for arrival in arrivals:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], arrival):
            hull.pop()
        hull.append(arrival)
    edges = []
    for first, last in pairwise(hull):
        period_ns = _slope(first, last)
        prompt = [
            arrival
            for arrival in arrivals
            if arrival.time_ns - first.time_ns - (arrival.total - first.total) * period_ns
            <= _JITTER_NS
        ]
        edges.append((_flow_ns(prompt), last.time_ns - first.time_ns, period_ns))
    least_ns = max(FLOW_NS / 2, 0.8 * max(edges, default=[0])[0])
    fitting = [(length, period, flow) for flow, length, period in edges if flow >= least_ns]
    return max(fitting)[1:] if fitting else None


def _slope(first: Arrival, second: Arrival) -> float:
    return (second.time_ns - first.time_ns) / (second.total - first.total)


def _flow_ns(arrivals: Sequence[Arrival], longest_ns: float = math.inf) -> int:
    """For how long samples kept coming. A pause hardly counts, since it may be our own."""
    pauses_ns = (b.time_ns - a.time_ns for a, b in pairwise(arrivals))
    return sum(min(pause_ns, LATE_NS // 2) for pause_ns in pauses_ns if pause_ns <= longest_ns)


def _keeps_pace(arrivals: Sequence[Arrival], period_ns: float) -> bool:
    """Whether, at this period, the promptest early and late arrivals are equally prompt."""
    lags = [arrival.time_ns - arrival.total * period_ns for arrival in arrivals]
    third = len(lags) // 3
    return abs(min(lags[:third]) - min(lags[-third:])) <= _SLACK_NS


class SampleClock:
    """Measures a stream's rate, gives its samples their times, and finds the holes between them.

    likely_ns: periods to prefer to a measurement that cannot be told from them.
    """

    def __init__(self, likely_ns: Sequence[float]) -> None:
        self._likely_ns = likely_ns
        self.period_ns = likely_ns[0]
        self.next_ns: int | None = None
        """The time of the first sample that has not been placed. None until the rate is known."""
        self._placed = Arrival(0, 0)
        self._held: list[Arrival] = []
        self._history: deque[Arrival] = deque(maxlen=_HISTORY_LENGTH)
        self._window_ns = 0
        self._least_lag_ns = math.inf

    def arrive(self, count: int, now_ns: int) -> None:
        total = (self._held[-1] if self._held else self._placed).total
        self._held.append(Arrival(total + count, now_ns))

    def place(self, *, is_last: bool = False) -> Iterator[PlacedSamples | Hole]:
        """Give, in order, the samples whose times are sure, or with `is_last` all of them."""
        if self.next_ns is None and self._held and (self._measure(self._held) or is_last):
            self.next_ns = round(min(a.time_ns - a.total * self.period_ns for a in self._held))
            self._placed = Arrival(0, self.next_ns)
        while self._held and self.next_ns is not None:
            start_ns, late_ns = self.next_ns, self._late_ns
            lags = [
                arrival.time_ns - start_ns - (arrival.total - self._placed.total) * self.period_ns
                for arrival in self._held
            ]
            if (least_ns := round(min(lags))) <= late_ns:
                prompt = max(index for index, lag in enumerate(lags) if lag <= late_ns)
                yield self._take(start_ns, prompt + 1, least_ns)
                continue
            level = next(index for index, lag in enumerate(lags) if lag <= least_ns + LATE_NS / 2)
            if _flow_ns(self._held[level:], 1.5 * late_ns) < FLOW_NS:
                if is_last:
                    yield self._take(start_ns, len(self._held), 0)
                return
            self.next_ns += least_ns
            self._least_lag_ns = 0
            # Without a silence, the Host has only slowed down.
            if self._held[0].time_ns - self._placed.time_ns > late_ns:
                self._history.clear()
                yield self.hole(start_ns, self.next_ns)

    def hole(self, start_ns: int, end_ns: int) -> Hole:
        return Hole(start_ns, end_ns, round((end_ns - start_ns) / self.period_ns))

    def hole_until(self, end_ns: int) -> Hole | None:
        """The hole after the last sample, if the stream should have gone on until `end_ns`."""
        if self.next_ns is None or end_ns - self.next_ns <= self._late_ns:
            return None
        return self.hole(self.next_ns, end_ns)

    @property
    def _late_ns(self) -> float:
        return max(LATE_NS, 3 * self.period_ns)

    def _take(self, start_ns: int, arrivals: int, lag_ns: int) -> PlacedSamples:
        taken, self._held = self._held[:arrivals], self._held[arrivals:]
        count, self._placed = taken[-1].total - self._placed.total, taken[-1]
        if lag_ns < -_SLACK_NS:  # Times must still rise, so this is made up by degrees.
            start_ns += max(lag_ns, -int(0.9 * self.period_ns))
        stretch = PlacedSamples(start_ns, count, self.period_ns)
        self.next_ns = start_ns + round(count * self.period_ns)
        self._least_lag_ns = min(self._least_lag_ns, lag_ns)
        for arrival in taken:
            if not self._history or arrival.time_ns - self._history[-1].time_ns >= _HISTORY_STEP_NS:
                self._history.append(arrival)
        if self._placed.time_ns - self._window_ns >= _WINDOW_NS:
            if self._least_lag_ns > _SLACK_NS:
                self.next_ns += round(self._least_lag_ns)
            self._window_ns, self._least_lag_ns = self._placed.time_ns, math.inf
            self._measure(self._history)
        return stretch

    def _measure(self, arrivals: Sequence[Arrival]) -> bool:
        """Find the period. One that is not expected takes twice the evidence."""
        if (flow_ns := _flow_ns(arrivals)) < FLOW_NS:
            return False
        expected = (*self._likely_ns, self.period_ns)
        if period_ns := next((each for each in expected if _keeps_pace(arrivals, each)), None):
            self.period_ns = period_ns
            return True
        if flow_ns < 2 * FLOW_NS or not (measured := measure_period(arrivals)):
            return False
        measured_ns, span_ns = measured
        self.period_ns = next(
            period_ns
            for period_ns in (*expected, measured_ns)
            if abs(period_ns - measured_ns) <= period_ns * _JITTER_NS / span_ns
        )
        return True
