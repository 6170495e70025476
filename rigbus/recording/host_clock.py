"""Ties the clock of a G4 Host's log to the run's, by what was sent and what the Host received."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from rigbus.recording.series import Floats

_Times = TypeVar("_Times", float, Floats)

_DRIFT_SPAN_S = 60.0
"""Over a shorter span, the markers' jitter would outweigh the drift of a crystal."""
_MOST_DRIFT = 200e-6
_ANCHORS = 3
"""How many of a log's first starts are tried as the one that is known to match."""


@dataclass(frozen=True)
class HostClock:
    """A straight line from the Host's microseconds to the run's seconds."""

    slope: float
    offset_s: float
    spread_s: float | None = None
    """How far the moments that it was fitted to disagree."""

    def run_s(self, host_us: _Times) -> _Times:
        return host_us * (self.slope / 1e6) + self.offset_s

    def host_us(self, run_s: float) -> float:
        return (run_s - self.offset_s) / self.slope * 1e6


def fit_clock(host_s: Floats, run_s: Floats) -> HostClock:
    """Fit the clock to commands that were sent at `run_s` and received at `host_s`.

    A command can only arrive late, so the line goes by those that were delayed least: the best of
    the first third, and of the last. One command alone has no spread to show.
    """
    slope, third_s = 1.0, np.ptp(host_s) / 3
    if 3 * third_s >= _DRIFT_SPAN_S:
        early, late = (
            np.where(part, run_s - host_s, -np.inf).argmax()
            for part in (host_s <= host_s.min() + third_s, host_s >= host_s.max() - third_s)
        )
        slope = float((run_s[late] - run_s[early]) / (host_s[late] - host_s[early]))
    offsets_s = run_s - slope * host_s
    spread_s = float(np.ptp(offsets_s)) if len(host_s) > 1 else None
    return HostClock(slope, float(offsets_s.max()), spread_s)


def match_starts(
    logged_s: Floats, readings: Sequence[Floats], tolerance_s: float
) -> tuple[Floats, Floats] | None:
    """Pair a log's starts with those that were sent, or give None if there is no one way to.

    `readings` are lists of the starts that may have been sent, the likeliest first. Either side
    may lack some. Starts carry no number, so only their spacing tells them apart.
    """
    readings = [sent_s for sent_s in readings if len(sent_s) and len(logged_s)]
    for sent_s in readings:
        if len(sent_s) == len(logged_s):
            agree = np.abs(np.diff(sent_s - logged_s)) <= tolerance_s
            if agree.sum() >= 0.75 * len(agree):
                return logged_s, sent_s
    found = (_best_overlap(logged_s, sent_s, tolerance_s) for sent_s in readings)
    return max(filter(None, found), key=lambda pairs: len(pairs[0]), default=None)


def _best_overlap(
    logged_s: Floats, sent_s: Floats, tolerance_s: float
) -> tuple[Floats, Floats] | None:
    """Slide one list along the other, and take the place where most agree, if no other ties."""

    def pairs(anchor_s: float, offset_s: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        expected_s = logged_s + offset_s
        nearest = np.searchsorted((sent_s[1:] + sent_s[:-1]) / 2, expected_s)
        allowed_s = tolerance_s + _MOST_DRIFT * np.abs(logged_s - anchor_s)
        rows = np.flatnonzero(np.abs(sent_s[nearest] - expected_s) <= allowed_s)
        return rows, nearest[rows]

    places = [(anchor_s, s - anchor_s) for anchor_s in logged_s[:_ANCHORS] for s in sent_s]
    counts = np.array([len(pairs(*place)[0]) for place in places])
    best = np.array(places)[counts == counts.max()]
    if 2 * counts.max() <= len(logged_s) or np.ptp(best[:, 1]) > 2 * tolerance_s:
        return None
    rows, partners = pairs(*best[0])
    return logged_s[rows], sent_s[partners]
