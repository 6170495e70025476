"""Making a pattern from its description, as an array or as a file's bytes."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rigbus.arena.geometry import Arena
from rigbus.arena.patterns import encode_pattern
from rigbus.errors import InputError
from rigbus.rig.reader import read_rig
from rigbus.rig.reader_arena import parse_arena_name
from rigbus.stimuli.pattern_drawing import draw_pattern
from rigbus.stimuli.pattern_plan import PatternPlan, plan_pattern


def make_pattern(arena: str | os.PathLike[str], shape: str, **keys: Any) -> NDArray[Any]:
    """Draw a pattern that is described in degrees, as an array for `write_pattern`.

    arena: a name such as "G4_4x12", or the path of a rig file.
    """
    if "brightness" in keys:
        raise InputError("an array has no `brightness`; give it to write_pattern")
    plan = plan_pattern({"shape": shape, **keys}, arena_named(arena))
    return draw_pattern(plan).astype(bool if plan.levels == 2 else np.uint8, copy=False)


def arena_named(written: str | os.PathLike[str]) -> Arena:
    """The arena of a name or of a rig file."""
    if isinstance(written, str) and not written.lower().endswith((".yaml", ".yml")):
        return parse_arena_name(written)
    if (arena := read_rig(Path(written)).arena) is None:
        raise InputError(f"{os.fspath(written)} has no arena; add one, such as `arena: G4_4x12`")
    return arena


def pattern_bytes(plan: PatternPlan) -> bytes:
    return encode_pattern(draw_pattern(plan), plan.arena.generation, plan.levels, plan.brightness)
