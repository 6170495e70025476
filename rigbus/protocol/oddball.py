"""Which child of an oddball group plays in each of its slots.

Only the order is random. How often each child plays is fixed, and so is the group's length.
"""

import itertools
import math
from fractions import Fraction
from random import Random

from rigbus.protocol import draws
from rigbus.protocol.model import Oddball


def deviant_count(rule: Oddball, slots: int) -> int:
    # In floating point, 90 × 0.7 rounds down to 62.
    return math.floor(slots * Fraction(str(rule.fraction)))


def turns(rule: Oddball, slots: int, kinds: int) -> list[int]:
    """How often the standard plays, and each of `kinds` deviants."""
    count = deviant_count(rule, slots)
    return [slots - count, *(len(range(kind, count, kinds)) for kind in range(kinds))]


def is_random(rule: Oddball) -> bool:
    return rule.distribution != "even" or rule.deviants == "shuffled"


def fault(rule: Oddball, slots: int, kinds: int) -> str | None:
    """Why `kinds` different deviants cannot be placed in `slots`, with the remedy."""
    if not 0 < rule.fraction < 1:
        return f"`fraction` must lie between 0 and 1, not {rule.fraction:g}; 0.2 means 20 %"
    if kinds < 1:
        return "it has no deviant; list the standard first, then one or more deviants"
    count = deviant_count(rule, slots)
    if count < kinds:
        return (
            f"{rule.fraction:g} of {slots} slots leaves {count} for deviants, and it lists "
            f"{kinds}; raise `count` or `fraction`"
        )
    if rule.min_distance and rule.distribution != "semirandom":
        return "`min_distance` needs `distribution: semirandom`; set that, or remove it"
    if not 0 <= rule.min_distance < slots // count:
        return (
            f"{count} deviants, each after {rule.min_distance} standards, do not fit in {slots} "
            f"slots; lower `fraction`, or choose a `min_distance` from 0 to {slots // count - 1}"
        )
    return None


def draw(rule: Oddball, slots: int, kinds: int, random: Random) -> list[int]:
    """Choose what plays in each slot: 0 for the standard, or a deviant's number from 1.

    The rule must have no fault.
    """
    count = deviant_count(rule, slots)
    deviants = [1 + turn % kinds for turn in range(count)]
    if rule.deviants == "shuffled":
        deviants = draws.shuffled(deviants, random)
    if rule.distribution == "even":
        places = _even(slots, count)
    elif rule.distribution == "random":
        places = sorted(draws.shuffled(range(1, slots + 1), random)[:count])
    else:
        places = _semirandom(slots, count, rule.min_distance + 1, random)
    order = [0] * slots
    for place, deviant in zip(places, deviants, strict=True):
        order[place - 1] = deviant
    return order


def _even(slots: int, count: int) -> list[int]:
    """The deviants' slots, equally spaced from the second to the last, rounded up."""
    if count == 1:
        return [slots]
    return [slots - (slots - 2) * left // (count - 1) for left in reversed(range(count))]


def _semirandom(slots: int, count: int, step: int, random: Random) -> list[int]:
    """The deviants' slots, drawn one from each of `count` equal bins.

    They are at least `step` apart, and each leaves room for the rest.
    """
    edges = [step + (slots - step) * edge // count for edge in range(count + 1)]
    places = [0]
    for placed, (first, last) in enumerate(itertools.pairwise(edges), start=1):
        earliest = max(first, places[-1] + step)
        latest = min(max(last, earliest), slots - (count - placed) * step)
        places.append(earliest + draws.below(latest - earliest + 1, random))
    return places[1:]
