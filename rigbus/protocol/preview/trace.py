"""What the parts of a preview share."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from rigbus.waveforms.render import Floats

Contents = Callable[[str], Path | bytes]
"""Gives the file behind a key."""

POINTS = 2000
"""The most that a trace has."""


@dataclass(frozen=True)
class Trace:
    """Something that changes in a trial. Each point has the lowest and highest until the next."""

    name: str
    unit: str
    time_s: Floats
    lows: Floats
    highs: Floats
