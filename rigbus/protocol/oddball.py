"""Which child of an oddball group plays in each of its slots."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from random import Random
from typing import Literal


@dataclass(frozen=True)
class Oddball:
    fraction: float
    """The share of slots that hold a deviant, rounded down."""
    distribution: Literal["even", "random", "semirandom"] = "random"
    min_distance: int = 0
    """For semirandom: how many standards, at least, come before each deviant."""
    deviants: Literal["in_turn", "shuffled"] = "in_turn"

    def deviant_count(self, slots: int) -> int:
        # In floating point, 90 × 0.7 rounds down to 62.
        return math.floor(slots * Fraction(str(self.fraction)))

    def fault(self, slots: int, kinds: int) -> str | None:
        """Why `kinds` different deviants cannot be placed in `slots`, with the remedy."""
        count = self.deviant_count(slots)
        if not 0 < self.fraction < 1:
            return f"`fraction` must lie between 0 and 1, not {self.fraction:g}; 0.2 means 20 %"
        if kinds < 1:
            return "it has no deviant; list the standard first, then one or more deviants"
        if count < kinds:
            return (
                f"{self.fraction:g} of {slots} slots is {count}, too few for its {kinds} "
                "deviant(s) to play; raise `count` or `fraction`"
            )
        if self.distribution != "semirandom":
            only = "`min_distance` needs `distribution: semirandom`; set that, or remove it"
            return only if self.min_distance else None
        if count * (self.min_distance + 1) > slots:
            return (
                f"{count} deviants, each after {self.min_distance} standards, do not fit in "
                f"{slots} slots; lower `fraction`, or `min_distance` to {slots // count - 1}"
            )
        return None

    def draw(self, slots: int, kinds: int, random: Random) -> list[int]:
        """For each slot, 0 for the standard or a deviant's number from 1. It must have no fault."""
        count = self.deviant_count(slots)
        deviants = [1 + turn % kinds for turn in range(count)]
        if self.deviants == "shuffled":
            random.shuffle(deviants)
        order = [0] * slots
        for slot, deviant in zip(self._places(slots, count, random), deviants, strict=True):
            order[slot - 1] = deviant
        return order

    def _places(self, slots: int, count: int, random: Random) -> list[int]:
        if self.distribution == "even":
            return _even(slots, count)
        if self.distribution == "random":
            return sorted(random.sample(range(1, slots + 1), count))
        return _semirandom(slots, count, self.min_distance + 1, random)


def _even(slots: int, count: int) -> list[int]:
    """Equally spaced from the second slot to the last, rounded up."""
    if count == 1:
        return [slots]
    return [slots - (slots - 2) * left // (count - 1) for left in reversed(range(count))]


def _semirandom(slots: int, count: int, step: int, random: Random) -> list[int]:
    """One from each of `count` equal bins, at least `step` apart and leaving room for the rest."""
    edges = [step + (slots - step) * edge // count for edge in range(count + 1)]
    places = [0]
    for placed, (first, last) in enumerate(itertools.pairwise(edges), start=1):
        earliest = max(first, places[-1] + step)
        latest = min(max(last, earliest), slots - (count - placed) * step)
        places.append(random.randint(earliest, latest))
    return places[1:]
