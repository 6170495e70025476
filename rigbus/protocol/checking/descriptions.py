"""Turning the patterns and functions that a protocol describes into files."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from rigbus.arena.functions import function_bytes
from rigbus.arena.geometry import Arena
from rigbus.errors import InputError
from rigbus.stimuli.descriptions import as_text, from_text
from rigbus.stimuli.pattern_plan import plan_pattern


class MadeFile(NamedTuple):
    """A file that was made from a description."""

    name: str
    """It changes with the content, so that no card or folder holds a stale namesake."""
    data: bytes
    warnings: tuple[str, ...] = ()


def made_pattern(description: str, arena: Arena) -> MadeFile:
    from rigbus.stimuli.patterns import pattern_bytes

    plan = plan_pattern(from_text(description), arena)
    data = pattern_bytes(plan)
    return MadeFile(_name(plan.shape, data, ".pat"), data)


def function_in_display(
    description: str, *, levels: int = 16, pattern: str | None = None, least_s: float = 0.0
) -> str:
    """A function's description, with all that its samples take from its display."""
    parts = from_text(description)
    if not (isinstance(parts, list) and all(isinstance(part, dict) for part in parts)):
        raise InputError(f"{description} is not a description; write it without quotes")
    whole = {"parts": parts} | ({"least_s": least_s} if least_s else {"levels": levels})
    if pattern and any(part.get("unit") == "degrees" for part in parts):
        whole["pattern"] = from_text(pattern)
    return as_text(whole)


def made_function(
    in_display: str, suffix: str, arena: Arena, find: Callable[[str], Path]
) -> MadeFile:
    """Make a function's file. `find` gives the path of a file of values that it names."""
    from rigbus.stimuli.functions import FunctionPlan
    from rigbus.waveforms.value_files import read_values

    whole = from_text(in_display)
    if "pattern" in whole:
        whole["pattern"] = plan_pattern(whole["pattern"], arena)
    plan = FunctionPlan(suffix=suffix, load=lambda written: read_values(find(written)), **whole)
    values, shape = plan.values(), plan.parts[0]["shape"] if len(plan.parts) == 1 else "function"
    data = function_bytes(values, Path(shape + suffix))
    return MadeFile(_name(shape, data, suffix), data, tuple(plan.warnings()))


def _name(shape: str, content: bytes, suffix: str) -> str:
    return f"{shape}_{hashlib.sha256(content).hexdigest()[:8]}{suffix}"
