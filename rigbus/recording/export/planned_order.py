"""Lays a G4 run's logged data out as if it had gone to plan, which the labs' processing assumes.

That processing tells trials apart by counting starts, and ends each at the next. So every step of
the plan gets one place with one start, and holds its good attempt. Times stay the run's own except
where a repeat is moved into its place, or a gap would make a trial seem too long.
"""

import bisect
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rigbus.arena.display import STILL_MODE
from rigbus.arena.g4 import log_names
from rigbus.recording.reader import Run
from rigbus.recording.series import Floats, Series
from rigbus.recording.trials import CONDITION_PHASES, TrialRow

_GAP_SHARE = 0.05
"""Of a condition's length. The processing discards one that seems over 10% too long."""
_REST_GAP_S = 5.0
"""After other phases a gap does little harm, and the Host may take seconds to change logs."""
_OVERLAP_S = 0.001
_START_WITHIN_S = 0.05
"""In real seconds, how near the Host's row for a start lies to the moment at which it was sent."""
_BEFORE_SAMPLE_S = 0.5e-6
"""A trial is cut with both ends included, so no sample may lie exactly on a start."""
_LEAD_IN = np.array([-1.0] * 6 + [-2.0])
"""Positions that no pattern has. The processing fails on a trial that shows no movement after its
first 10 ms, so such a trial begins with these."""
_FRAME_S = 0.002


@dataclass(frozen=True)
class Place:
    """One step of the plan. Its times are those of the arranged log."""

    is_condition: bool
    trial: int
    """The attempt whose data it holds, or 0 for none."""
    mode: int
    pattern: int
    start_s: float
    end_s: float
    shift_s: float
    """What was added to the run's own times."""
    data_s: tuple[float, float]
    """The stretch of the run that it holds, on the run's clock."""


def places_of(run: Run) -> list[Place]:
    """A place for each step of the plan, or none if the run has no Host's log to cut by trial."""
    spans_s, displays = run.host.tied_spans_s, _first_displays(run)
    if not (spans_s and displays):
        return []
    trials = run.trials
    starts_s = _starts_s(run, displays)
    until_s = {this.number: starts_s[later.number] for this, later in itertools.pairwise(trials)}
    shown = {t.condition: displays[t.number] for t in trials if t.number in displays}
    places: list[Place] = []
    cursor_s, shift_s, allowed_s = trials[0].start_s, 0.0, 0.0
    for step, attempts in _steps(run):
        is_condition = step["phase"] in CONDITION_PHASES
        usable = [t for t in attempts if _is_logged(t, spans_s)]
        trial = next((t for t in usable[::-1] if t.outcome == "good" or not is_condition), None)
        if attempts:
            if not -_OVERLAP_S <= attempts[0].start_s + shift_s - cursor_s <= allowed_s:
                shift_s = cursor_s - attempts[0].start_s
            cursor_s = attempts[0].start_s + shift_s
        length_s = _length_s(step, trial)
        display = displays.get(trial.number if trial else 0) or shown.get(step["condition"], {})
        start_s, moved_s, data_s = cursor_s - _BEFORE_SAMPLE_S, math.nan, (0.0, 0.0)
        if trial:
            moved_s = cursor_s - trial.start_s
            start_s = starts_s[trial.number] + moved_s
            from_s = starts_s[trial.number] if trial != trials[0] else -math.inf
            data_s = from_s, until_s.get(trial.number, math.inf)
        if places:
            places[-1] = _ended(places[-1], start_s)
        places.append(
            Place(
                is_condition,
                trial.number if trial else 0,
                int(display.get("mode", 0)),
                int(display.get("pattern", 0)),
                start_s,
                start_s + length_s,
                moved_s,
                data_s,
            )
        )
        cursor_s += length_s
        allowed_s = _GAP_SHARE * length_s if is_condition else _REST_GAP_S
    return places


def arrange_analog(places: Sequence[Place], series: Series) -> Series:
    """Analog samples in the planned order. A place with no trial gets one row of NaN."""
    nothing = np.full((1, len(series.channels)), np.nan)
    parts = [
        _part(place, series.time_s, series.values)
        if place.trial
        else ([place.start_s + _BEFORE_SAMPLE_S], nothing)
        for place in places
    ]
    time_s, values = _joined(parts)
    return replace(series, time_s=time_s, values=values)


def arrange_frames(
    places: Sequence[Place], time_s: Floats, positions: Floats
) -> tuple[Floats, Floats]:
    """The frame positions in the planned order, with a lead-in where they never move."""
    parts = []
    for place in places:
        times, shown = _part(place, time_s, positions)
        first, last = np.searchsorted(times, [place.start_s, place.end_s])
        lead = slice(first, first + len(_LEAD_IN) - 1)
        if last - first < len(_LEAD_IN):
            times = place.start_s + _BEFORE_SAMPLE_S + _FRAME_S * np.arange(len(_LEAD_IN))
            shown = _LEAD_IN
        elif place.mode == STILL_MODE or not np.ptp(shown[lead.stop - 1 : last]):
            # A still frame may end with the next step's, which would pass for its movement.
            shown = shown.copy()
            shown[lead] = _LEAD_IN[0]
        parts.append((times, shown))
    return _joined(parts)


def commands_of(places: Sequence[Place], combined: bool) -> list[dict[str, Any]]:
    """The rows that the processing reads: a mode, a pattern and a start each, and one last stop."""
    rows = []
    for place in places:
        pattern = place.pattern.to_bytes(2, "little").hex("/").upper()
        sent = [(log_names.SET_MODE, str(place.mode)), (log_names.SET_PATTERN, pattern)]
        sent += [(log_names.COMBINED, f"{place.mode}/{pattern}")] * combined
        rows += [(place.start_s, *row) for row in (*sent, (log_names.START, ""))]
    rows.append((places[-1].end_s, log_names.STOP, ""))
    return [{"time_s": time_s, "name": name, "data": data} for time_s, name, data in rows]


def _steps(run: Run) -> list[tuple[Mapping[str, Any], list[TrialRow]]]:
    """Each step with its attempts: as planned, or else as first played."""
    plan = run.manifest.plan if run.manifest.plan_is_fixed else None
    steps: list[tuple[Mapping[str, Any], list[TrialRow]]] = [(step, []) for step in plan or ()]
    latest: dict[tuple[int | None, str, int], list[TrialRow]] = {}
    for trial in run.trials:
        if not plan:
            turn = trial.step, trial.condition, trial.repetition
            if trial.attempt <= 1 or turn not in latest:
                latest[turn] = []
                steps.append((vars(trial), latest[turn]))
            latest[turn].append(trial)
        elif trial.step is not None:  # The intertrial before a repeat is no step of the plan.
            steps[trial.step][1].append(trial)
    return steps


def _is_logged(trial: TrialRow, spans_s: Sequence[tuple[float, float]]) -> bool:
    middle_s = (trial.start_s + trial.end_s) / 2
    return any(first <= middle_s and trial.start_s - _OVERLAP_S <= last for first, last in spans_s)


def _length_s(step: Mapping[str, Any], trial: TrialRow | None) -> float:
    """As played, but an intertrial that was paused or cut short gets its planned length."""
    planned_s = float(step["duration_s"] or 0)
    if trial and not (step["phase"] == "intertrial" and planned_s):
        planned_s = trial.end_s - trial.start_s
    return max(planned_s, _FRAME_S * len(_LEAD_IN))


def _first_displays(run: Run) -> dict[int, dict[str, Any]]:
    """Each trial's first display, by the trial's number."""
    shown = [event for event in run.events("*/display") if event.get("event") == "shown"]
    times_s = [event["time_s"] for event in shown]
    firsts = ((trial, bisect.bisect_left(times_s, trial.start_s)) for trial in run.trials)
    return {t.number: shown[n] for t, n in firsts if n < len(shown) and times_s[n] < t.end_s}


def _starts_s(run: Run, displays: Mapping[int, Mapping[str, Any]]) -> dict[int, float]:
    """When each trial's display began: as the Host logged it, or else as it was sent."""
    rows = (row for row in run.host.commands() if log_names.is_start(row["name"]))
    logged_s = np.array([*(row["time_s"] for row in rows), math.inf])
    starts_s = {}
    for trial in run.trials:
        start_s = trial.start_s
        if trial.number in displays:
            start_s = displays[trial.number]["time_s"]
            nearest_s = float(logged_s[np.abs(logged_s - start_s).argmin()])
            within_s = min(_START_WITHIN_S * run.timebase.speed, (trial.end_s - trial.start_s) / 2)
            start_s = nearest_s if abs(nearest_s - start_s) < within_s else start_s
        starts_s[trial.number] = start_s - _BEFORE_SAMPLE_S
    return starts_s


def _ended(place: Place, end_s: float) -> Place:
    from_s, until_s = place.data_s
    if place.trial:
        until_s = min(until_s, end_s - place.shift_s)
    return replace(place, end_s=end_s, data_s=(from_s, until_s))


def _part(place: Place, time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    rows = slice(*np.searchsorted(time_s, place.data_s))
    return time_s[rows] + place.shift_s, values[rows]


def _joined(parts: Sequence[tuple[Any, Any]]) -> tuple[Floats, Floats]:
    times_s, values = zip(*parts, strict=True)
    return np.concatenate(times_s), np.concatenate(values)
