"""Decoding a pattern file's bytes, with its checks, beside copying the array that comes out.

Both work in memory that the process already has. Fresh pages would cost each of them many times
the copy, and which of them got those would be up to the allocator.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from bench.rounds import Spread, as_data, interleave, spreads, times
from bench.rows import Effort, Row
from rigbus.arena.generations import Generation
from rigbus.arena.patterns import encode_pattern, read_pattern

# A full turn of the arena, a pixel a frame.
_SHAPES: dict[Generation, tuple[int, int, int]] = {"G4": (192, 64, 192), "G6": (200, 40, 200)}
_HEAP_BYTES = 30_000_000


def measure(effort: Effort, scratch: Path) -> list[Row]:
    np.empty(_HEAP_BYTES, np.uint8)  # once glibc has freed this much, it keeps smaller blocks
    rows = []
    for generation in _SHAPES:
        found = {levels: _race(generation, levels, effort.pick(9, 3)) for levels in (2, 16)}
        ratios = {n: race["decode"].median / race["copy"].median for n, race in found.items()}
        rows.append(
            Row(
                f"Decoding a {generation} pattern of 2 levels; of 16",
                "; ".join(f"{found[n]['decode']}: {times(ratios[n])}" for n in found),
                beside="copying the array " + "; ".join(str(r["copy"]) for r in found.values()),
                data={f"{levels} levels": as_data(race) for levels, race in found.items()},
            )
        )
    return rows


def _race(generation: Generation, levels: int, rounds: int) -> dict[str, Spread]:
    pixels = np.random.default_rng(0).integers(levels, size=_SHAPES[generation], dtype=np.uint8)
    data = encode_pattern(pixels, generation, levels)
    if not np.array_equal(read_pattern(data).pixels, pixels):
        raise RuntimeError(f"a {generation} pattern of {levels} levels decodes wrongly")
    contenders = {
        "decode": partial(_repeat, partial(read_pattern, data)),
        "copy": partial(_repeat, pixels.copy),
    }
    return spreads(interleave(contenders, rounds))


def _repeat(work: Callable[[], object]) -> list[float]:
    taken = []
    for _ in range(30):
        began = time.perf_counter()
        work()
        taken.append(time.perf_counter() - began)
    return taken
