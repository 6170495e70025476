"""Making an anti-aliased grating of 192 frames for 4 x 12 panels, as far as its file's bytes."""

import time
from functools import partial
from pathlib import Path
from typing import Any

from bench.rounds import as_data, interleave, spreads
from bench.rows import Effort, Row
from rigbus.arena.patterns import inspect_pattern
from rigbus.rig.reader_arena import parse_arena_name
from rigbus.stimuli.pattern_plan import plan_pattern
from rigbus.stimuli.patterns import pattern_bytes

_FRAMES = 192
_GRATING = {"period": 60, "step": 60 / _FRAMES, "pole": [30, -45]}


def measure(effort: Effort, scratch: Path) -> list[Row]:
    shapes = {
        shape: partial(_make, {"shape": shape, **_GRATING}) for shape in ("grating", "sine_grating")
    }
    found = spreads(interleave(shapes, effort.pick(9, 3)))
    return [
        Row(
            "Making a square grating of 192 frames for 4 × 12 panels; a sine grating",
            "; ".join(map(str, found.values())),
            "under 1 s",
            all(spread.median < 1 for spread in found.values()),
            data=as_data(found),
        )
    ]


def _make(description: dict[str, Any]) -> list[float]:
    began = time.perf_counter()
    data = pattern_bytes(plan_pattern(description, parse_arena_name("G4_4x12")))
    taken = time.perf_counter() - began
    if inspect_pattern(data).frames != _FRAMES:
        raise RuntimeError(f"the {description['shape']} does not have {_FRAMES} frames")
    return [taken]
