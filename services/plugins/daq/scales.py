"""Converting between a channel's own unit and the volts at its pin."""

from dataclasses import dataclass

import numpy as np

from rigbus.waveforms.render import Floats


@dataclass(frozen=True)
class Scale:
    """Straight lines through some pairs of a level and its volts. The outer ones go on."""

    levels: tuple[float, ...] = (0.0, 1.0)
    volts: tuple[float, ...] = (0.0, 1.0)

    def to_volts(self, levels: Floats) -> Floats:
        return _along(levels, self.levels, self.volts)

    def from_volts(self, volts: Floats) -> Floats:
        return _along(volts, self.volts, self.levels)

    def volts_of(self, level: float) -> float:
        return float(self.to_volts(np.array([level]))[0])


def _along(given: Floats, known: tuple[float, ...], wanted: tuple[float, ...]) -> Floats:
    if known == wanted:
        return given
    order = slice(None, None, 1 if known[0] < known[-1] else -1)
    xs, ys = np.array(known[order]), np.array(wanted[order])
    below = np.searchsorted(xs[1:-1], given, side="right")
    slopes = np.diff(ys) / np.diff(xs)
    return np.asarray(ys[below] + (given - xs[below]) * slopes[below])
