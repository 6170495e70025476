"""How late each cue was fired, and how well each source knew the rig clock."""

from collections.abc import Iterator, Mapping

import numpy as np

from rigbus.recording.hostlog import HOST
from rigbus.recording.reader import Run
from rigbus.recording.report.charts import Chart
from rigbus.recording.report.markup import Markup, note, table, tag
from rigbus.recording.series import Floats


def lateness(run: Run) -> dict[str, Floats]:
    """How late each device's cues were.

    For each device, a row a cue: its time in the run's seconds, and its error in real ms.
    """
    cues: dict[str, list[tuple[float, float]]] = {}
    for record in run.records("*/commands"):
        if (cue := record.command).planned_ns and cue.actual_ns:
            error_ms = (cue.actual_ns - cue.planned_ns) / 1e6
            cues.setdefault(record.source, []).append(
                (run.timebase.seconds(cue.planned_ns), error_ms)
            )
    return {device: np.array(rows) for device, rows in cues.items()}


def timing_section(run: Run, cues: Mapping[str, Floats]) -> Iterator[Markup]:
    if cues:
        yield note(
            "How long after its deadline each cue began, in real milliseconds. "
            "The hardware's own delay is not in it."
        )
        time_s, error_ms = np.concatenate(list(cues.values())).T
        errors = min(error_ms.min(), 0), error_ms.max() * 1.1
        chart = Chart((1040, 150), (min(time_s.min(), 0), time_s.max()), errors, "s")
        chart.dots(time_s, error_ms)
        yield tag("figure", chart.svg("Each cue's error in ms"), class_="c0")
    else:
        yield note("No cue was fired.")
    rows = []
    for source in [*sorted(run.store.tally.stretches), HOST]:
        doubt_s = run.clock_uncertainty_s(source)
        name, figures = "the G4 Host's log" if source == HOST else source, [""] * 4
        if source in cues:
            spread = np.percentile(cues[source][:, 1], [50, 99, 100])
            figures = [f"{len(cues[source]):,}", *(f"{value:.3f}" for value in spread)]
        if source in cues or doubt_s:
            rows.append((name, *figures, "" if doubt_s is None else f"{doubt_s * 1e3:.3f}"))
    if rows:
        heads = "Source", "Cues", "Median (ms)", "99% (ms)", "Worst (ms)", "Clock uncertainty (ms)"
        yield table(heads, rows, numeric=range(1, 6))
