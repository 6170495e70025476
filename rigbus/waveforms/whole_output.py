"""Rendering all that one output plays in a stretch of time, from its cues' parameters."""

import functools
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rigbus.waveforms.render import Floats, PlacedWaveform, nearest_sample
from rigbus.waveforms.value_files import read_values
from rigbus.waveforms.waveform import read_waveform


def render_output(
    output: str,
    cues: Iterable[tuple[float, Mapping[str, Any]]],
    length_s: float,
    rate_hz: float,
    rest: float,
    file: Callable[[str], Path] | None = None,
) -> Floats:
    """An output's samples. Each cue is an onset and a waveform's parameters, on any output."""
    load = functools.cache(lambda key: read_values(file(key))) if file else None
    levels = np.full(nearest_sample(length_s, rate_hz), rest, np.float64)
    for onset_s, params in cues:
        if params["output"] == output:
            PlacedWaveform(read_waveform(params, load), rate_hz, onset_s, rest).write(levels, 0)
    return levels
