"""What `check` says of a loaded protocol, for programs and for people."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from rigbus.protocol.experiment import Experiment, Loaded
from rigbus.words import counted

_FIRST_SHOWN, _LAST_SHOWN = 50, 10


def as_data(loaded: Loaded) -> dict[str, Any]:
    data: dict[str, Any] = {"dialect": None, "seed": None, "duration_s": None, "trials": []}
    planned = _plan_data(loaded.experiment) if loaded.experiment else {}
    return {**data, **planned, "problems": [asdict(problem) for problem in loaded.problems]}


def _plan_data(experiment: Experiment) -> dict[str, Any]:
    return {
        "name": experiment.name,
        "dialect": experiment.dialect,
        "seed": experiment.seed,
        "duration_s": experiment.duration_s,
        "trials": experiment.plan(),
        "conditions": _conditions(experiment),
        "controls": experiment.controls,
        "parameters": experiment.parameters,
        "plan_is_fixed": experiment.plan_is_fixed,
        "inputs": [asdict(item) for item in experiment.inputs],
        "stand_ins": experiment.stand_ins,
    }


def _conditions(experiment: Experiment) -> dict[str, Any]:
    """What each condition plays the first time, since random choices differ between trials."""
    first_steps: dict[str, int] = {}
    for step, slot in enumerate(experiment.slots):
        first_steps.setdefault(slot.condition, step)
    return {
        name: {"step": step, "devices": experiment.sequences(step)}
        for name, step in first_steps.items()
    }


def as_text(loaded: Loaded) -> str:
    plan = list(_plan_lines(loaded.experiment, loaded)) if loaded.experiment else []
    errors = len(loaded.errors)
    counts = f"{counted(errors, 'error')}, {counted(len(loaded.problems) - errors, 'warning')}"
    verdict = f"{'It cannot run' if errors else 'Ready to run'}: {counts}."
    return "\n".join([*plan, *map(str, loaded.problems), verdict])


def _plan_lines(experiment: Experiment, loaded: Loaded) -> Iterator[str]:
    rig = f", rig {loaded.rig.name} ({loaded.rig.arena or 'no arena'})" if loaded.rig else ""
    yield f"{experiment.name}: dialect {experiment.dialect}{rig}, seed {experiment.seed}"
    yield ""
    yield from _table(experiment)
    yield ""
    yield f"{counted(len(experiment.slots), 'trial')}, {_seconds(experiment.duration_s)} s"
    if not experiment.plan_is_fixed:
        yield "This is a forecast: the trials are chosen during the run."
    yield from (f"parameter: {each['name']} = {each['value']!r}" for each in experiment.parameters)
    for item in experiment.inputs:
        if item.role != "protocol" and item.origin != "stand-in":
            yield f"{item.role}: {item.origin}"
    yield from (f"stand-in: {replaced}" for replaced in experiment.stand_ins)


def _table(experiment: Experiment) -> Iterator[str]:
    yield f"{'trial':>7}  {'phase':<10}  {'rep':>4}  {'seconds':>9}  condition"
    hidden = range(_FIRST_SHOWN, len(experiment.slots) - _LAST_SHOWN)
    for step, slot in enumerate(experiment.slots):
        if step not in hidden:
            length = _seconds(experiment.durations[step])
            waits = " (then waits for the operator)"
            condition = experiment.library[slot.condition]
            note = waits if condition.awaits_operator else ""
            if comment := condition.parameters.get("comment"):
                note += f" ({comment})"
            yield (
                f"{step + 1:>7}  {slot.phase:<10}  {slot.repetition or '':>4}  {length:>9}  "
                f"{slot.condition}{note}"
            )
        elif step == hidden.start:
            yield f"{'...':>7}  {len(hidden):,} more, which --json lists"


def _seconds(seconds: float) -> str:
    return f"{seconds:.3f}".rstrip("0").rstrip(".")
