"""FicTrac's lines of text, and the frame that a heading selects. No I/O."""

import math
from collections import deque
from dataclasses import dataclass

# Columns, from 0, after the tag.
_FRAME, _X, _Y, _HEADING, _SPEED = 0, 14, 15, 16, 18
_SEQUENCE, _INTERVAL, _TIME_OF_DAY = 22, 23, 24
# The interval is documented in ms, but some cameras give ns. No frame takes ten seconds.
_LONGEST_INTERVAL_MS = 10_000
_WIDEST_HEADING_RAD = 1e6
_FRAMES_AVERAGED = 50
_SHORTEST_SPAN_S = 0.1
_PAUSE_S = 0.5


@dataclass(frozen=True)
class Tracking:
    """One tracked frame."""

    columns: list[float]

    @property
    def frame(self) -> int:
        return int(self.columns[_FRAME])

    @property
    def heading_deg(self) -> float:
        return math.degrees(self.columns[_HEADING])

    @property
    def interval_s(self) -> float | None:
        interval = self.column(_INTERVAL)
        if not interval > 1e-6:
            return None
        return interval / (1e9 if interval > _LONGEST_INTERVAL_MS else 1e3)

    def column(self, index: int) -> float:
        """A column that a short line may lack, in which case it is 0."""
        return self.columns[index] if index < len(self.columns) else 0.0

    def is_reset(self, previous: "Tracking | None") -> bool:
        """Whether FicTrac has begun again since the previous frame, from a heading of 0."""
        return previous is not None and (
            self.frame < previous.frame or self.column(_SEQUENCE) < previous.column(_SEQUENCE)
        )

    def measures(
        self, previous: "Tracking | None", ball_mm: float | None, estimated_s: float | None = None
    ) -> dict[str, float]:
        """The frame's heading, position and rates by name.

        Rates need the frame's own interval, or else an estimated one.
        """
        found = {"heading_deg": self.heading_deg, "x": self.columns[_X], "y": self.columns[_Y]}
        if (interval_s := self.interval_s or estimated_s) and len(self.columns) > _SPEED:
            found["speed"] = self.columns[_SPEED] / interval_s
            if ball_mm:
                found["speed_mm_s"] = found["speed"] * ball_mm / 2
            if previous and previous.frame == self.frame - 1 and not self.is_reset(previous):
                turn = math.remainder(self.heading_deg - previous.heading_deg, 360)
                found["turning"] = turn / interval_s
        return found


class IntervalEstimator:
    """Estimates the time between frames, for a camera whose time stamp never advances.

    It averages over the latest frames, since lines arrive unevenly. FicTrac's own time of day
    serves if that advances, and otherwise the time of arrival.
    """

    def __init__(self) -> None:
        self._latest: deque[tuple[Tracking, int]] = deque(maxlen=_FRAMES_AVERAGED)

    def take(self, record: Tracking, arrived_ns: int) -> float | None:
        """Note a frame, and return the estimate in seconds, if there is one yet."""
        if self._latest:
            last, last_ns = self._latest[-1]
            if record.frame <= last.frame or arrived_ns - last_ns > _PAUSE_S * 1e9:
                self._latest.clear()
        self._latest.append((record, arrived_ns))
        first, first_ns = self._latest[0]
        span_s = (record.column(_TIME_OF_DAY) - first.column(_TIME_OF_DAY)) / 1e3
        if not span_s > 0:
            span_s = (arrived_ns - first_ns) / 1e9
        is_enough = span_s >= _SHORTEST_SPAN_S or len(self._latest) == _FRAMES_AVERAGED
        return span_s / (record.frame - first.frame) if is_enough and span_s else None


def parse(line: bytes) -> Tracking | None:
    """Parse one of FicTrac's lines. Returns None if it is not a tracked frame."""
    try:
        columns = list(map(float, line.strip().removeprefix(b"FT,").split(b",")))
    except ValueError:
        return None
    usable = (
        len(columns) > _HEADING
        and abs(columns[_FRAME]) < 2**53
        and abs(columns[_HEADING]) < _WIDEST_HEADING_RAD
    )
    return Tracking(columns) if usable else None


def position_of(heading_deg: float, gain: float, offset: float) -> int:
    """The pattern position that a heading selects.

    `gain` is degrees a frame. The arena wraps the result round the pattern that it shows.
    """
    return round((heading_deg + offset) / gain) if gain else 0
