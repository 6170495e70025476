"""FicTrac's lines of text, and the frame that a heading selects. No I/O."""

import math
from dataclasses import dataclass

# Columns, from 0, after the tag.
_FRAME, _X, _Y, _HEADING, _SPEED, _INTERVAL = 0, 14, 15, 16, 18, 23
# The interval is documented in ms, but some cameras give ns. No frame takes ten seconds.
_LONGEST_INTERVAL_MS = 10_000
_WIDEST_HEADING_RAD = 1e6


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
        interval = self.columns[_INTERVAL] if len(self.columns) > _INTERVAL else 0
        if not interval > 1e-6:
            return None
        return interval / (1e9 if interval > _LONGEST_INTERVAL_MS else 1e3)

    def measures(self, previous: "Tracking | None", ball_mm: float | None) -> dict[str, float]:
        """The frame's heading, position and rates by name. Rates need the frame's interval."""
        found = {"heading_deg": self.heading_deg, "x": self.columns[_X], "y": self.columns[_Y]}
        if interval_s := self.interval_s:
            found["speed"] = self.columns[_SPEED] / interval_s
            if ball_mm:
                found["speed_mm_s"] = found["speed"] * ball_mm / 2
            if previous and previous.frame == self.frame - 1:
                turn = math.remainder(self.heading_deg - previous.heading_deg, 360)
                found["turning"] = turn / interval_s
        return found


def parse(line: bytes) -> Tracking | None:
    """Parse one of FicTrac's lines. Returns None if it is not a tracked frame."""
    try:
        columns = [float(word) for word in line.strip().removeprefix(b"FT,").split(b",")]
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
