"""Edges over an hour of a board's time, with its clock at 60 times the speed."""

from pathlib import Path

from bench.daq_rigs import edge_row
from bench.rows import Effort, Row


def measure(effort: Effort, scratch: Path) -> list[Row]:
    return [edge_row(scratch, effort.pick(61, 6), trial_s=60, speed=60)]
