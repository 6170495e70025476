"""Contenders taking turns, so that a noisy spell falls on all alike, and their statistics."""

import math
import random
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self, TypeVar

T = TypeVar("T")


def interleave(contenders: Mapping[str, Callable[[], T]], rounds: int) -> dict[str, list[T]]:
    """Each contender's result in each round. The order is shuffled every round."""
    shuffler = random.Random(0)
    results: dict[str, list[T]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name in shuffler.sample(list(contenders), len(contenders)):
            results[name].append(contenders[name]())
    return results


@dataclass(frozen=True)
class Spread:
    """Durations in seconds. `median` is that of the rounds' medians; the rest are pooled."""

    median: float
    p99: float
    worst: float
    count: int
    round_medians: list[float]

    @classmethod
    def of(cls, rounds: Iterable[Sequence[float]]) -> Self:
        rounds = list(rounds)
        medians = [statistics.median(samples) for samples in rounds]
        pooled = sorted(sample for samples in rounds for sample in samples)
        p99 = pooled[math.ceil(0.99 * len(pooled)) - 1]
        return cls(statistics.median(medians), p99, pooled[-1], len(pooled), medians)

    def __str__(self) -> str:
        return f"{lasting(self.median)} ({lasting(self.p99)})"


def spreads(results: Mapping[str, Iterable[Sequence[float]]]) -> dict[str, Spread]:
    return {name: Spread.of(rounds) for name, rounds in results.items()}


def as_data(found: Mapping[str, Spread]) -> dict[str, Any]:
    return {name: asdict(spread) for name, spread in found.items()}


def lasting(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{_rounded(seconds / size)} {unit}"
    return f"{seconds * 1e6:.0f} µs"


def times(ratio: float) -> str:
    return f"{_rounded(ratio)} ×"


def _rounded(number: float) -> str:
    return f"{number:.{0 if number >= 100 else 1 if number >= 10 else 2}f}"
