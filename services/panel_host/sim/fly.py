"""A model fly on a tether, as the four signals of a wing-beat analyser.

It is a caricature, made to exercise the software: it follows motion that is fast enough, keeps a
stripe in front in closed loop, and stops flying when told to.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rigbus.arena.g4.wings import WING_SIGNALS

Floats = NDArray[np.float64]

TURN_VOLTS = 1.5
WING_VOLTS = 4.0
WING_BEAT_VOLTS = 2.0
"""200 Hz."""

_NOISE_VOLTS = 0.05
_NOISE_SAMPLES = 8191
_WANDER_VOLTS = 0.2
_WANDER_HZ = 0.4


@dataclass(frozen=True)
class FlyOptions:
    """The `sim` options of the model fly."""

    threshold: float = 20.0
    """The frame rate above which it follows the pattern's motion."""
    stops_in_displays: Sequence[int] = ()
    """The displays of a run, counted from 1, during which it does not fly."""
    stops_on_patterns: Sequence[int] = ()
    seed: int | None = None
    """By default, the run's."""


class Fly:
    """A model fly that turns in answer to what the arena shows."""

    def __init__(self, options: FlyOptions, seed: int = 0) -> None:
        self._options = options
        random = np.random.default_rng(abs(seed if options.seed is None else options.seed))
        self._noise = random.normal(0, _NOISE_VOLTS, (_NOISE_SAMPLES, 3))
        self._phase = random.uniform(0, math.tau)

    def flies_in(self, number: int, pattern: int) -> bool:
        options = self._options
        return number not in options.stops_in_displays and pattern not in options.stops_on_patterns

    def follow(self, frame_rate: float) -> float:
        """Left minus right, in volts, while a pattern moves in open loop."""
        is_seen = abs(frame_rate) > self._options.threshold
        return math.copysign(TURN_VOLTS, frame_rate) if is_seen else 0.0

    def fixate(self, turns: float, elapsed_s: float) -> float:
        """Left minus right in closed loop, with the pattern `turns` of a circle past frame 0.

        A negative gain, which the labs use, holds the pattern at frame 0.
        """
        wander = _WANDER_VOLTS * math.sin(math.tau * _WANDER_HZ * elapsed_s + self._phase)
        return TURN_VOLTS * math.sin(math.tau * turns) + wander

    def signals(self, first_sample: int, turning: Floats) -> Floats:
        """The wing-beat analyser's signals in flight, with a column for each input."""
        noise = self._noise[(first_sample + np.arange(len(turning))) % _NOISE_SAMPLES]
        left = WING_VOLTS + turning / 2 + noise[:, 0]
        right = WING_VOLTS - turning / 2 + noise[:, 1]
        volts = {
            "left_minus_right": left - right,
            "left_wing": left,
            "right_wing": right,
            "wing_beat_frequency": WING_BEAT_VOLTS + noise[:, 2],
        }
        return np.column_stack([volts[name] for name in WING_SIGNALS])
