"""The map between a run's time and another recorder's, from the sync pulses that both took."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rigbus.errors import InputError
from rigbus.recording.series import Floats
from rigbus.recording.sync_matching import MOST_DRIFT, WANDER, Chain, match_pulses
from rigbus.words import counted

Indices = NDArray[np.intp]

_PAIRINGS = 2
_NEAR_ENOUGH_S = 0.002
_OUTLYING = 8  # times the median residual
_NEIGHBOURS = (64, 16, 4, 1)
_CLEARLY_BETTER = 0.8


@dataclass(frozen=True)
class _ClockMap:
    """Straight pieces between points that are known on two clocks."""

    known: Floats
    wanted: Floats
    slope: float
    """Before the first point, and after the last."""
    jumps: Indices
    """The points that a jump comes before. The piece that leads to one is unknown."""

    def __call__(self, times_s: ArrayLike) -> Any:
        times = np.asarray(times_s, np.float64)
        inside = np.clip(times, self.known[0], self.known[-1])
        mapped = np.interp(inside, self.known, self.wanted) + (times - inside) * self.slope
        for jump in self.jumps:
            unknown = (self.known[jump - 1] < times) & (times < self.known[jump])
            mapped = np.where(unknown, np.nan, mapped)
        return mapped[()]

    def inverse(self) -> "_ClockMap":
        return _ClockMap(self.wanted, self.known, 1 / self.slope, self.jumps)


@dataclass(frozen=True, repr=False)
class Alignment:
    """How another recorder's time relates to a run's. `Run.align` makes one."""

    drift_ppm: float
    """How much faster the other clock runs."""
    pulses_s: Floats
    """The run's time of each pulse that was matched."""
    residuals_s: Floats
    """For each of them, how much later it came than the other pulses would have put it."""
    missed: int
    """The run's pulses, between the first match and the last, that have no match."""
    spurious: int
    """The other recorder's pulses that have no match."""
    jumps_s: tuple[tuple[float, float], ...]
    """Spans of the run's time in which the other clock lost or gained time. They map to NaN."""
    _map: _ClockMap = field(compare=False)

    def to_run(self, times_s: ArrayLike) -> Any:
        """The run's seconds at one time, or an array of times, of the other recorder."""
        return self._map(times_s)

    def to_other(self, times_s: ArrayLike) -> Any:
        """The other recorder's seconds at one time, or an array of times, of the run."""
        return self._map.inverse()(times_s)

    def __repr__(self) -> str:
        return (
            f"<Alignment of {len(self.pulses_s)} pulses from {self.pulses_s[0]:.1f} to "
            f"{self.pulses_s[-1]:.1f} s: drift {self.drift_ppm:+.1f} ppm, worst residual "
            f"{np.abs(self.residuals_s).max() * 1e3:.3f} ms, {self.missed} missed, "
            f"{self.spurious} spurious, {counted(len(self.jumps_s), 'jump')}>"
        )


def align(ours: Floats, theirs: Floats) -> Alignment:
    """Match two recordings of one irregular pulse train, each in rising seconds."""
    recorded = len(theirs)
    if len(ours) > 1:  # An edge that closely follows another is its bounce.
        theirs = theirs[np.diff(theirs, prepend=-np.inf) > np.diff(ours).min() / 2]
    chains, tolerance_s = match_pulses(ours, theirs)
    if not chains:
        raise InputError(
            f"the {counted(recorded, 'pulse')} in this recording cannot be matched with the run's "
            f"{len(ours)}; check that it is of this run's sync wire, that it has ten pulses or "
            f"more, and that its seconds are right to {MOST_DRIFT:.0%}"
        )
    our, their, jumps = _joined(chains, ours, theirs, tolerance_s)
    clock_map, residuals_s = _fitted(ours[our], theirs[their], jumps)
    for _ in range(_PAIRINGS):  # These take in what the chains left, and shed what they mistook.
        within_s = max(_NEAR_ENOUGH_S, _OUTLYING * float(np.median(np.abs(residuals_s))))
        our, their = _paired(ours, clock_map(theirs), within_s)
        jumps = np.searchsorted(theirs[their], clock_map.known[jumps])
        jumps = np.setdiff1d(jumps, [0, len(their)])
        clock_map, residuals_s = _fitted(ours[our], theirs[their], jumps)
    return Alignment(
        drift_ppm=(1 / clock_map.slope - 1) * 1e6,
        pulses_s=ours[our],
        residuals_s=residuals_s,
        missed=int(our[-1] - our[0]) + 1 - len(our),
        spurious=recorded - len(their),
        jumps_s=tuple((float(ours[our[jump - 1]]), float(ours[our[jump]])) for jump in jumps),
        _map=clock_map,
    )


def _joined(
    chains: list[Chain], ours: Floats, theirs: Floats, tolerance_s: float
) -> tuple[Indices, Indices, Indices]:
    """The chains' pairs, as our indices and theirs, and the pairs that follow a jump."""
    # Just past a jump, a chain may have taken one more pulse by chance.
    trimmed = [np.array(chain.pairs[1:-1]) for chain in chains]
    our, their = np.concatenate(trimmed).T
    longest = max(trimmed, key=len)[[0, -1]]
    span_s = np.ptp(theirs[longest[:, 1]])
    slope, doubt = np.ptp(ours[longest[:, 0]]) / span_s, tolerance_s / span_s + WANDER
    joins = np.cumsum([len(pairs) for pairs in trimmed])[:-1]
    between_s = theirs[their[joins]] - theirs[their[joins - 1]]
    step_s = ours[our[joins]] - ours[our[joins - 1]] - slope * between_s
    return our, their, joins[np.abs(step_s) > 2 * tolerance_s + doubt * between_s]


def _paired(ours: Floats, due_s: Floats, within_s: float) -> tuple[Indices, Indices]:
    """Each of our pulses with the nearest of theirs, which are due at these times of ours."""
    their = np.flatnonzero(np.isfinite(due_s))
    our = np.searchsorted((ours[1:] + ours[:-1]) / 2, due_s[their])
    error_s = np.abs(ours[our] - due_s[their])
    nearest_first = np.argsort(error_s)[: np.count_nonzero(error_s <= within_s)]
    chosen = nearest_first[np.unique(our[nearest_first], return_index=True)[1]]
    return our[chosen], their[chosen]


def _fitted(ours: Floats, theirs: Floats, jumps: Indices) -> tuple[_ClockMap, Floats]:
    """The map from their time to ours, and the residuals. All stretches share one drift."""
    stretches = [slice(*ends) for ends in itertools.pairwise([0, *jumps, len(ours)])]
    x, y = (np.concatenate([t[s] - t[s].mean() for s in stretches]) for t in (theirs, ours))
    slope = float(x @ y / (x @ x))
    early_s = y - slope * x
    smoothed = [_smoothed(early_s[stretch]) for stretch in stretches]
    wander_s, residuals_s = map(np.concatenate, zip(*smoothed, strict=True))
    return _ClockMap(theirs, ours - early_s + wander_s, slope, jumps), -residuals_s


def _smoothed(values: Floats) -> tuple[Floats, Floats]:
    """The slow part of what a line leaves, and each value's distance from its neighbours' mean.

    It takes the widest running mean that predicts left-out values about as well as any. So coarse
    times get a straight line, and exact ones follow a clock that wanders.
    """
    best = np.zeros(len(values)), values * len(values) / max(len(values) - 1, 1)
    sums, places = np.concatenate([[0.0], np.cumsum(values)]), np.arange(len(values))
    for reach in _NEIGHBOURS if len(values) > 1 else ():
        even = np.minimum(places, places[::-1]).clip(1, reach)  # A lopsided mean would lag.
        first, end = np.maximum(places - even, 0), np.minimum(places + even + 1, len(values))
        total, count = sums[end] - sums[first], end - first
        left_out = values - (total - values) / (count - 1)
        if np.abs(left_out).mean() < _CLEARLY_BETTER * np.abs(best[1]).mean():
            best = total / count, left_out
    return best
