"""A condition's preview as data for the page. See `job_runner.py`."""

from pathlib import Path
from typing import Any

import numpy as np

from rigbus.arena.pictures import frame_png
from rigbus.bus.site import Site
from rigbus.errors import InputError
from rigbus.protocol.experiment import Experiment
from rigbus.protocol.preview.trace import Trace
from rigbus.protocol.preview.trial import TrialPreview
from rigbus.words import nearest

from .protocol_jobs import rig_of
from .to_json import picture_url


def preview(state: str, key: str, condition: str) -> dict[str, Any]:
    """Show a condition of a loaded experiment as it first plays."""
    site = Site.load(Path(state))
    if not (file := site.file(key)).exists():
        raise InputError("the protocol is not on this computer; use `rigbus plot`")
    experiment = Experiment.from_json(file.read_bytes())
    names = [slot.condition for slot in experiment.slots]
    if condition not in names:
        raise InputError(f"the plan has no '{condition}'; {nearest(condition, set(names))}")
    shown = TrialPreview(experiment, names.index(condition), rig_of(site), site.file)
    arena = None
    if shown.arena:
        line, picture = shown.arena.space_time()
        arena = {
            "film": picture_url("image/gif", shown.arena.film(scale=1)),
            "line": line,
            "space_time": picture_url("image/png", frame_png(picture, 16)),
        }
    traces = [*map(_as_data, shown.traces)]
    return {"duration_s": shown.duration_s, "arena": arena, "traces": traces, "notes": shown.notes}


def _as_data(trace: Trace) -> dict[str, Any]:
    points = np.column_stack([trace.time_s, trace.lows, trace.highs]).round(6)
    return {"name": trace.name, "unit": trace.unit, "points": points.tolist()}
