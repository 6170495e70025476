"""Finding which of another recorder's pulses are which of ours. Without I/O.

Three intervals in a row that look alike suggest a pair of pulses. From there a chain of pairs
grows both ways. Each pulse that comes where the chain expects it adds to the chain's evidence, and
each that does not takes some away. The evidence is a log-likelihood ratio against unrelated
pulses, so chance reaches a value x at most once in exp(x) tries.
"""

import bisect
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from rigbus.errors import InputError
from rigbus.recording.series import Floats

MOST_DRIFT = 0.02
WANDER = 20e-6
"""How much the drift may change within a recording."""

_TOLERANCES_S = (0.162, 0.054, 0.018, 0.006, 0.002)
_FALSE_MATCHES = 1e-4
_INTERVALS, _LOOK_ALIKES = 3, 4
_GENUINE = 0.7  # The share of the other recorder's pulses that are taken to be ours.
_PATIENCE = 12.0  # The evidence that a chain may lose before it stops growing.
_RIVAL = 0.8  # With this share of a chain's evidence and pulses, another puts it in doubt.

Pair = tuple[int, int]
"""The index of one of our pulses, and of the same pulse among theirs."""


@dataclass(frozen=True)
class Chain:
    """Pairs in order of time, between which neither clock jumps."""

    pairs: list[Pair]
    evidence: float


def match_pulses(ours: Floats, theirs: Floats) -> tuple[list[Chain], float]:
    """The chains that chance cannot explain, in order, and the tolerance that suits them best.

    Raises InputError if the pulses fit in more than one way.
    """
    if min(len(ours), len(theirs)) <= _INTERVALS:
        return [], 0.0
    least, usual, most = np.percentile(np.diff(ours), [10, 50, 90])
    if most - least < usual / 4:
        raise InputError(
            "the run's pulses are regular, so one cannot be told from the next; record an output "
            "that has `sync: true`"
        )
    best: tuple[float, list[Chain], list[Chain], float] = (0.0, [], [], 0.0)
    for tolerance_s in _TOLERANCES_S:
        hints = [pair for chain in best[2] for pair in chain.pairs]
        chains = _Search(ours, theirs, float(usual), tolerance_s).chains(hints)
        kept = _consistent(chains)
        if (evidence := sum(chain.evidence for chain in kept)) > best[0]:
            best = evidence, chains, kept, tolerance_s
    _, chains, kept, tolerance_s = best
    if any(_is_rival(chain, each) for each in kept for chain in chains):
        raise InputError(
            "the pulses fit more than one stretch of the run; give a longer recording of them"
        )
    return kept, tolerance_s


class _Search:
    """Grows chains at one tolerance, which is how far an interval may be off."""

    def __init__(self, ours: Floats, theirs: Floats, gap_s: float, tolerance_s: float) -> None:
        self._ours, self._theirs = ours.tolist(), theirs.tolist()
        self._gap_s, self._tolerance_s = gap_s, tolerance_s
        self._taken: set[Pair] = set()

    def chains(self, hints: list[Pair]) -> list[Chain]:
        """Those that chance cannot explain, the strongest first. `hints` are tried as seeds too."""
        tries = len(self._ours) * len(self._theirs) * len(_TOLERANCES_S)
        found = []
        for seed in itertools.chain(self._seeds(), hints):
            if seed in self._taken:
                continue
            later, gained = self._grow(seed, seed, 1)
            earlier, more = self._grow(seed, later[-1], -1)
            if gained + more > math.log(tries / _FALSE_MATCHES):
                found.append(Chain(earlier[::-1] + later[1:], gained + more))
                self._taken.update(found[-1].pairs)
        return sorted(found, key=lambda chain: -chain.evidence)

    def _seeds(self) -> Iterator[Pair]:
        ours, theirs = (
            np.lib.stride_tricks.sliding_window_view(np.diff(times), _INTERVALS)
            for times in (self._ours, self._theirs)
        )
        reach_s = self._tolerance_s + 2 * self._gap_s * MOST_DRIFT
        distances, alike = cKDTree(ours).query(
            theirs, _LOOK_ALIKES, p=np.inf, distance_upper_bound=reach_s
        )
        for their, nth in np.argwhere(np.isfinite(distances)).tolist():
            yield int(alike[their, nth]) + 1, their + 1

    def _grow(self, seed: Pair, far: Pair, step: int) -> tuple[list[Pair], float]:
        """The pairs from a seed onward, and their evidence. `far` is the chain's other end."""
        ours, theirs = self._ours, self._theirs
        pairs, evidence, best = [seed], 0.0, (1, 0.0)
        for their in range(seed[1] + step, len(theirs) if step > 0 else -1, step):
            our_last, their_last = pairs[-1]
            slope, doubt = 1.0, MOST_DRIFT
            if abs(span_s := theirs[their_last] - theirs[far[1]]) * doubt > self._tolerance_s:
                slope = (ours[our_last] - ours[far[0]]) / span_s
                doubt = self._tolerance_s / abs(span_s) + WANDER
            interval_s = theirs[their] - theirs[their_last]
            due_s = ours[our_last] + slope * interval_s
            window_s = self._tolerance_s + doubt * abs(interval_s)
            our = bisect.bisect(ours, due_s, 1, len(ours) - 1)
            our -= due_s - ours[our - 1] < ours[our] - due_s
            if (our, their) in self._taken:
                break
            if abs(ours[our] - due_s) <= window_s and (our - our_last) * step > 0:
                pairs.append((our, their))
                evidence += math.log(_GENUINE * self._gap_s / (2 * window_s))
            else:
                evidence += math.log(1 - _GENUINE)
            if evidence > best[1]:
                best = len(pairs), evidence
            elif evidence < best[1] - _PATIENCE:
                break
        return pairs[: best[0]], best[1]


def _consistent(chains: list[Chain]) -> list[Chain]:
    """Chains in order of time on both clocks. Where two overlap, the weaker gives way."""
    kept: list[Chain] = []
    for chain in chains:
        pairs = chain.pairs
        for other in kept:
            first, last = other.pairs[0], other.pairs[-1]
            if not pairs or _precedes(pairs[-1], first) or _precedes(last, pairs[0]):
                continue
            before = [pair for pair in pairs if _precedes(pair, first)]
            after = [pair for pair in pairs if _precedes(last, pair)]
            pairs = max(before, after, key=len)
        if len(pairs) > _INTERVALS + 1:
            kept.append(Chain(pairs, chain.evidence * len(pairs) / len(chain.pairs)))
    return sorted(kept, key=lambda chain: chain.pairs[0])


def _precedes(one: Pair, other: Pair) -> bool:
    return one[0] < other[0] and one[1] < other[1]


def _is_rival(chain: Chain, kept: Chain) -> bool:
    """Whether a chain gives most of a kept one's pulses to others of ours."""
    if chain.evidence < _RIVAL * kept.evidence:
        return False
    ours = {their: our for our, their in chain.pairs}
    disputed = sum(ours.get(their, our) != our for our, their in kept.pairs)
    return disputed >= _RIVAL * len(kept.pairs)
