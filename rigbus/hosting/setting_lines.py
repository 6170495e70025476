"""Placing a device's complaint about a setting at its line of the rig file."""

import functools
from pathlib import Path


@functools.lru_cache(maxsize=1)
def with_its_line(rig_file: str, device: str, problem: str) -> str:
    """Put the file and the line before a problem that names one of a device's settings."""
    from rigbus.parsing.problems import Problems
    from rigbus.rig.reader import examine_rig

    found = examine_rig(Problems(Path(rig_file)))
    line = found and found.line_of(device, problem)
    return f"{rig_file}:{line}: {problem}" if line else problem
