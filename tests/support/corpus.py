"""The table of protocols in the corpus's own index, which gives each one's trials and length."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import pytest

_LAB_FILES = Path(os.environ.get("RIGBUS_LAB_FILES", Path(__file__).parents[3] / "shared"))
_TOTALS = re.compile(r"(\d+) \+ (\d+) \+ (\d+); ([\d.]+)")

REFUSED = {"webDisplayTools/tests/fixtures/v3_future_keys.yaml": {"retry_on_fail", "abort_if"}}
"""Protocols that have a plan but may not run, with the reserved keys that they use."""


class Listed(NamedTuple):
    path: str
    dialect: str
    counts: tuple[int, int, int] | None
    """Single steps, block trials and intertrials. None for a file that has no plan."""
    duration_s: float | None
    flags: tuple[str, ...]
    """What it takes to read the file as its author meant."""


def listed_protocols():
    index = _LAB_FILES / "corpus" / "README.md"
    if not index.is_file():
        return []
    table = index.read_text(encoding="utf-8").partition("## Protocols")[2].partition("\n## ")[0]
    return [_listed(row) for row in table.splitlines() if row.startswith("| `")]


def each(protocols):
    """Parametrises `listed`. With no corpus there is one case, which the fixture skips or fails."""
    cases = [pytest.param(listed, id=listed.path) for listed in protocols]
    return pytest.mark.parametrize("listed", cases or [None])


def _listed(row):
    path, dialect, *_, totals = (cell.strip() for cell in row.strip("|").split("|"))
    flags = ("--time-unit", "ms") if "as ms" in totals else ()
    flags += ("--blocking",) if "if blocking" in totals else ()
    dialect = "g4p" if "g4p" in dialect else re.match(r"\w+", dialect)[0]
    if found := _TOTALS.match(totals):
        counts = tuple(map(int, found.groups()[:3]))
        return Listed(path.strip("`"), dialect, counts, float(found[4]), flags)
    return Listed(path.strip("`"), dialect, None, None, flags)
