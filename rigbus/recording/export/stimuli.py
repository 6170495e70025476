"""What the arena showed: its patterns by number, and the span of each display."""

import json
from collections.abc import Mapping
from typing import Any

from rigbus.errors import InputError
from rigbus.files import inside
from rigbus.recording.export.tables import Table, table_of
from rigbus.recording.reader import Run

Patterns = Mapping[int, Mapping[str, Any]]


def patterns(run: Run) -> Patterns:
    """The run's patterns by number, from its copy of the experiment, if that can be read."""
    inputs = run.manifest.inputs
    copies = {entry["key"]: entry.get("path") for entry in inputs}
    try:
        path = next(entry["path"] for entry in inputs if entry["role"] == "experiment")
        setups = json.loads(inside(run.folder, path).read_bytes())["setups"]
        return {
            entry["id"]: {
                "pattern": entry["id"],
                "pattern_name": entry.get("name", ""),
                "file": copies.get(entry.get("file")) or "",
                "sha256": (entry.get("file") or "").partition("/")[0],
            }
            for setup in setups.values()
            for entry in setup.get("patterns") or ()
        }
    except (StopIteration, OSError, ValueError, KeyError, InputError):
        return {}


def displays(run: Run, known: Patterns) -> Table:
    """A table of each display, with its start and end.

    One whose end is not recorded lasts until the next, or until the last record.
    """
    rows: list[dict[str, Any]] = []
    unended = {"end_s": run.timebase.seconds(run.store.last_ns), "ended": ""}
    for event in run.events("*/display"):
        kind, time_s = event.pop("event", None), event.pop("time_s")
        if kind in ("shown", "ended") and rows and not rows[-1]["ended"]:
            rows[-1] |= {"end_s": time_s, "ended": event.get("how", "unknown")}
        if kind == "shown":
            name = known.get(event.get("pattern", 0), {}).get("pattern_name", "")
            rows.append(event | unended | {"start_s": time_s, "pattern_name": name})
    return table_of(rows, without={"source"})
