"""Random choices that depend on the seed alone, in every version of Python.

Python promises to keep only its seeding and `Random.random`, so nothing else of `Random` is used.
"""

from collections.abc import Iterable
from random import Random
from typing import TypeVar

Item = TypeVar("Item")


def stream(seed: int, *purpose: object) -> Random:
    """A generator for one purpose, so that no draw shifts those made for another."""
    return Random("/".join(map(str, (seed, *purpose))))


def below(limit: int, random: Random) -> int:
    return int(random.random() * limit)


def shuffled(items: Iterable[Item], random: Random) -> list[Item]:
    result = list(items)
    for last in range(len(result) - 1, 0, -1):
        other = below(last + 1, random)
        result[last], result[other] = result[other], result[last]
    return result
