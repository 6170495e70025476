"""What the arena showed: the span of each display."""

from typing import Any

from rigbus.recording.export.tables import Table, table_of
from rigbus.recording.reader import Run


def displays(run: Run) -> Table:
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
            rows.append(event | unended | {"start_s": time_s})
    return table_of(rows, without={"source"})
