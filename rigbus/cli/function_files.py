"""What the `pattern` commands do with position and analog functions."""

import io
import sys
from pathlib import Path
from typing import Any

import numpy as np

from rigbus.arena.functions import (
    AO_RATE_HZ,
    FUNCTION_KINDS,
    POSITION_RATE_HZ,
    function_bytes,
    read_function,
)
from rigbus.errors import InputError, RigbusError
from rigbus.files import sha256_of
from rigbus.stimuli.function_grammar import read_parts
from rigbus.stimuli.functions import FunctionPlan
from rigbus.waveforms.value_files import read_values


def made(parts: list[dict[str, Any]], out: Path, levels: int) -> tuple[bytes, str]:
    """A described function's file, and a sentence about it."""
    plan = FunctionPlan(read_parts(parts, out.suffix.lower()), out.suffix.lower(), levels)
    values = plan.values()
    for warning in plan.warnings():
        print(f"warning: {warning}", file=sys.stderr)
    length = f"It lasts {len(values) / plan.rate_hz:g} s"
    if plan.suffix == ".pfn":
        length += f" with a pattern of {levels} levels"
    return function_bytes(values, out), f"{length}."


def facts(file: Path) -> dict[str, Any]:
    function = read_function(file)
    values = function.values
    return {
        "kind": "analog" if function.suffix == ".afn" else "position",
        "name": function.name,
        "samples": len(values),
        "lowest": values.min().item(),
        "highest": values.max().item(),
        "bytes": file.stat().st_size,
        "sha256": sha256_of(file),
    }


def described(file: Path, known: dict[str, Any]) -> dict[str, object]:
    count, lowest, highest = known["samples"], known["lowest"], known["highest"]
    lines = {"file": file, "kind": f"{known['kind']} function", "samples": count}
    if known["kind"] == "analog":
        volts = " to ".join(f"{round(level, 3) + 0:g}" for level in (lowest, highest))
        return lines | {"lasts": f"{count / AO_RATE_HZ:g} s", "volts": volts}
    lengths = (f"{count / hz:g} s with {levels} levels" for levels, hz in POSITION_RATE_HZ.items())
    return lines | {"lasts": ", or ".join(lengths), "frames": f"{lowest} to {highest}"}


def picture(file: Path, levels: int, kind: str) -> bytes:
    """A function against time. `levels` are those of a position function's pattern."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise RigbusError(
            "drawing a function needs matplotlib; run `pip install 'rigbus[plot]'`"
        ) from None
    function = read_function(file)
    values, rate_hz = function.values, FunctionPlan([], function.suffix, levels).rate_hz
    figure = Figure((9, 3), dpi=120, layout="constrained")
    axes = figure.subplots()
    times_s = np.arange(len(values) + 1) / rate_hz
    axes.plot(times_s, np.append(values, values[-1]), drawstyle="steps-post", linewidth=1)
    axes.set(title=file.name, xlabel="Time (s)", ylabel="Output (V)")
    if function.suffix == ".pfn":
        axes.set(xlabel=f"Time (s), with a pattern of {levels} levels", ylabel="Frame")
        axes.locator_params("y", integer=True)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(drawn := io.BytesIO(), format=kind)
    return drawn.getvalue()


def converted(file: Path, out: Path) -> bytes:
    """A function as a table of its values, or such a table as a function."""
    source, target = file.suffix.lower(), out.suffix.lower()
    if target in FUNCTION_KINDS and source in (".npy", ".csv", ".txt"):
        values = read_values(file)
        try:
            return function_bytes(values, out)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
    if source not in FUNCTION_KINDS or target not in (".npy", ".csv"):
        raise InputError(
            f"{file} cannot become {out.name}; a .pfn or .afn converts to and from .npy and .csv"
        )
    values, table = read_function(file).values, io.BytesIO()
    if target == ".npy":
        np.save(table, values)
    else:
        np.savetxt(table, values, "%d" if source == ".pfn" else "%.5f")
    return table.getvalue()
