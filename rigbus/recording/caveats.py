"""Why a run's data may be less than its protocol promised, in words for every kind of output."""

from collections.abc import Iterator, Mapping
from typing import Any

from rigbus.recording import coverage
from rigbus.recording.blockfile import FOREVER
from rigbus.recording.losses import count_lost
from rigbus.recording.manifest import MANIFEST, RUNNING
from rigbus.recording.reader import Run
from rigbus.service_names import SCHEDULER
from rigbus.words import counted, some


def caveats(run: Run) -> list[str]:
    """Why the run's data may be less than its protocol promised. Empty if there is no reason."""
    manifest, found = run.manifest, []
    is_whole_log = manifest.status == "ended" and not manifest.dialect  # It had no protocol.
    if run.is_live:
        found.append("the run is unfinished: it is still being recorded")
    elif manifest.status == RUNNING:
        found.append("the run is unfinished: it was never closed; `rigbus recover` closes it")
    elif manifest.status != "completed" and not is_whole_log:
        reason = f" ({manifest.reason})" if manifest.reason else ""
        found.append(f"the run is unfinished: its status is '{manifest.status}'{reason}")
    if lost := count_lost(run):
        found.append(f"it lacks {counted(lost, 'record')}; `rigbus verify` names them")
    if manifest.status == "completed" and (absent := unplayed(run)):
        found.append(f"it is marked completed, but lacks {some(absent)}")
    if manifest.altered:
        found.append(f"its {MANIFEST} has changed since it was recorded")
    found += [*undelivered(run), *doubtful_spans(run), *device_troubles(run)]
    return found + run.host.problems


def undelivered(run: Run) -> Iterator[str]:
    """What never reached the run's folder, or was lost with it."""
    if lost := run.manifest.rebuilt_from:
        yield f"it was rebuilt after {lost} was deleted, and lacks the files that were there"
    for name in run.manifest.missing:
        what = name if " " in name else f"the last records of {name}"
        yield f"{what} never arrived; `rigbus collect` fetches what the rig still holds"


def doubtful_spans(run: Run) -> Iterator[str]:
    for span in coverage.may_be_missing(run):
        whose = "any source" if span.source == "*" else f"'{span.source}'"
        yield f"records of {whose} may be missing {when(run, span)}: {span.reason}"


def device_troubles(run: Run) -> Iterator[str]:
    """The devices that the run did without, and the outputs that it may have left on."""
    away: dict[str, list[coverage.SourceSpan]] = {}
    for span in coverage.absences(run):
        away.setdefault(span.source, []).append(span)
    for name, spans in away.items():
        times = some([when(run, span) for span in spans], 3)
        yield f"'{name}' was absent {times}: {spans[0].reason}"
    problems = {event["output"]: event["problem"] for event in run.events(f"{SCHEDULER}/safety")}
    for output, problem in problems.items():
        if problem:
            yield f"'{output}' was not known to be safe when the run closed: {problem}"


def when(run: Run, span: coverage.SourceSpan) -> str:
    start_s, end_s = map(run.timebase.seconds, (span.start_ns, span.end_ns))
    start = "the start" if start_s <= 0 < end_s else f"{start_s:.3f} s"
    return f"from {start} to " + ("the end" if span.end_ns == FOREVER else f"{end_s:.3f} s")


def unplayed(run: Run) -> list[str]:
    """The trials that were due, and of which the recording has no attempt that played to its end.

    Without a fixed plan, a trial was due if it was begun.
    """
    trials, plan = run.trials, run.manifest.plan
    finished = [trial for trial in trials if trial.outcome in ("good", "bad")]
    if plan is not None and run.manifest.plan_is_fixed:
        steps = {trial.step for trial in finished}
        return [label(planned) for step, planned in enumerate(plan) if step not in steps]
    latest = {label(vars(trial)): trial.outcome for trial in trials}
    return [name for name, outcome in latest.items() if outcome == "interrupted"]


def label(trial: Mapping[str, Any]) -> str:
    repetition = f" of repetition {trial['repetition']}" if trial["repetition"] else ""
    return f"'{trial['condition']}'{repetition}"
