"""The optogenetic LED on a G6 controller's analog output: its curve, and the frames that light it.

The LED's driver is inverted: it is dark at 5000 mV, and at its brightest from 1650 mV down to 0.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

from rigbus.errors import InputError
from rigbus.words import nearest

DARK_MV = 5000

_CURVE = ((0, 4200), (0.08, 4000), (0.28, 3500), (0.5, 3000), (0.72, 2500), (0.9, 2000), (1, 1650))
"""Share of full brightness, and the millivolts that give it."""

_KEYS = ("level", "on_ranges", "hysteresis")


def drive_mv(percent: float) -> int:
    """The output for a brightness from 0 (dark) to 100."""
    if percent <= 0:
        return DARK_MV
    share = min((5 + (percent - 1) * 95 / 99) / 100, 1)
    (left, start), (right, end) = next(pair for pair in pairwise(_CURVE) if share <= pair[1][0])
    return math.floor(start + (end - start) * (share - left) / (right - left) + 0.5)


@dataclass(frozen=True)
class Activation:
    """A mode 3 display's `led_activation`."""

    level: float = 0
    on_ranges: tuple[tuple[int, int], ...] = ()
    hysteresis: int = 0

    @classmethod
    def from_map(cls, given: Mapping[str, Any]) -> Self:
        """Read a `led_activation` map. Raises InputError naming the first key that is wrong."""
        if unknown := [str(key) for key in given if key not in _KEYS]:
            raise InputError(
                f"led_activation has no key '{unknown[0]}'; {nearest(unknown[0], _KEYS)}"
            )
        level = _number(given.get("level") or 0)
        if not 0 <= level <= 100:
            raise InputError(
                f"led_activation: level must be a percentage from 0 to 100, not {given['level']!r}"
            )
        hysteresis = _frames(given.get("hysteresis") or 0, "hysteresis")
        return cls(level, _ranges(given.get("on_ranges") or []), hysteresis)

    def lights(self, frame: int, *, was_lit: bool) -> bool:
        """Whether the LED is lit at a frame. Hysteresis only delays its going dark."""
        slack = self.hysteresis if was_lit else 0
        return any(first - slack <= frame <= last + slack for first, last in self.on_ranges)


def _ranges(given: Any) -> tuple[tuple[int, int], ...]:
    if not isinstance(given, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in given
    ):
        raise InputError(
            f"led_activation: on_ranges must be a list of [first, last] pairs, not {given!r}"
        )
    ends = [[_frames(end, "each end of a range") for end in pair] for pair in given]
    return tuple((min(pair), max(pair)) for pair in ends)


def _frames(given: Any, what: str) -> int:
    number = _number(given)
    if number < 0 or not number.is_integer():
        raise InputError(f"led_activation: {what} must be a whole number from 0, not {given!r}")
    return int(number)


def _number(given: Any) -> float:
    """A value as a number, even if quoted; otherwise NaN, which passes no test."""
    try:
        return math.nan if isinstance(given, bool) else float(given)
    except (TypeError, ValueError, OverflowError):
        return math.nan
