"""A running fit of a board's sample numbers to this computer's clock. No I/O.

News of a sample can only come late. So the fit is the line that lies below all the news of the
last minute and as close to it as can be, less half of the quickest round trip.
"""

import math
from collections import deque

_BUCKET_NS = 1_000_000_000
_BUCKETS = 60
_BUCKETS_FOR_A_SLOPE = 10
_MOST_DRIFT = 1e-3
_SLEW = 5e-4
_JUMP_NS = 5_000_000


class ClockFit:
    """Ties sample numbers to local nanoseconds.

    pace: how many of this computer's seconds pass in one of the board's.
    uncertainty_ns: half of the quickest round trip to the board.
    """

    def __init__(self, samples_a_second: float, pace: float = 1.0) -> None:
        self.pace, self.uncertainty_ns = pace, math.inf
        self._step_ns = 1e9 / samples_a_second
        self._origin_ns = 0
        self._offset_ns = 0.0
        self._earliest: deque[tuple[float, float]] = deque(maxlen=_BUCKETS)
        self._stamped: tuple[int, int] | None = None

    def hear(self, sample: int, asked_ns: int, answered_ns: int) -> None:
        """Take the news that a sample had been clocked by the time of an answer."""
        self._origin_ns = self._origin_ns or answered_ns
        self.uncertainty_ns = min(self.uncertainty_ns, (answered_ns - asked_ns) / 2)
        point = sample * self._step_ns, answered_ns - self._origin_ns - sample * self._step_ns
        earliest = self._earliest
        if earliest and earliest[-1][0] // _BUCKET_NS == point[0] // _BUCKET_NS:
            point = min(earliest.pop(), point, key=self._height)
        earliest.append(point)
        if len(earliest) > _BUCKETS_FOR_A_SLOPE:
            self.pace = 1 + max(min(_slope_below(list(earliest)), _MOST_DRIFT), -_MOST_DRIFT)
        self._offset_ns = min(map(self._height, earliest)) - self.uncertainty_ns

    def time_of(self, sample: float) -> int:
        return self._origin_ns + round(self._offset_ns + sample * self._step_ns * self.pace)

    def sample_at(self, time_ns: int) -> int:
        return round((time_ns - self._origin_ns - self._offset_ns) / self._step_ns / self.pace)

    def span_ns(self, samples: float) -> int:
        return round(samples * self._step_ns * self.pace)

    def stamp(self, sample: int) -> int:
        """The time to record for a sample after the last one stamped.

        It follows a small change of the fit by degrees, so that recorded times stay evenly spaced.
        """
        time_ns = self.time_of(sample)
        if self._stamped:
            passed_ns = self.span_ns(sample - self._stamped[0])
            even_ns, most_ns = self._stamped[1] + passed_ns, round(passed_ns * _SLEW)
            if abs(time_ns - even_ns) < _JUMP_NS:
                time_ns = max(min(time_ns, even_ns + most_ns), even_ns - most_ns)
        self._stamped = sample, time_ns
        return time_ns

    def _height(self, point: tuple[float, float]) -> float:
        return point[1] - point[0] * (self.pace - 1)


def _slope_below(points: list[tuple[float, float]]) -> float:
    """The slope of the points' lower convex hull, halfway along."""

    def slope(one: tuple[float, float], other: tuple[float, float]) -> float:
        return (other[1] - one[1]) / (other[0] - one[0])

    hull: list[tuple[float, float]] = []
    for point in points:
        while len(hull) > 1 and slope(hull[-2], hull[-1]) >= slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    middle = (points[0][0] + points[-1][0]) / 2
    after = next(index for index, point in enumerate(hull) if point[0] > middle)
    return slope(hull[after - 1], hull[after])
