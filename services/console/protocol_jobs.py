"""The jobs for `JobRunner` that read the rig file and protocols, and so may run a user's code."""

import contextlib
import itertools
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from rigbus.arena.g4.wings import WING_SIGNALS
from rigbus.bus.site import Site
from rigbus.client import rig_for_run, runs
from rigbus.errors import InputError
from rigbus.metadata import read_fields
from rigbus.protocol.experiment import Experiment, Loaded
from rigbus.protocol.model import BadTrials, Call, walk
from rigbus.protocol.options import RunOptions
from rigbus.rig.model import Rig
from rigbus.service_names import ARENA

_MOST_TRIALS = 20_000
_MOST_CONDITIONS = 500
_MOST_CUES = 200


def describe_rig(state: str) -> dict[str, Any]:
    """Return what the page needs of the rig file and of the arena's generation."""
    rig = rig_of(Site.load(Path(state)))
    assert rig.path
    return {
        "name": rig.name,
        "file": rig.path,
        "arena": rig.arena and str(rig.arena),
        "generation": rig.arena and rig.arena.generation,
        "generation_facts": asdict(rig.arena.facts) if rig.arena else {},
        "wing_labels": {signal.channel: signal.label for signal in WING_SIGNALS.values()},
        "data": rig.data or rig.path.parent / "data",
        "protocol_folders": rig.protocol_folders or [rig.path.parent],
        "test_protocol": rig.test_protocol,
        "metadata_lists": rig.metadata_lists,
        "metadata": read_fields(rig.metadata_lists),
    }


def check(state: str, protocol: str, options: Mapping[str, Any], send: bool) -> dict[str, Any]:
    """Return a protocol's problems and plan. With `send`, one that can run goes to the hosts."""
    from rigbus.protocol.load import load

    site = Site.load(Path(state))
    rig = rig_of(site)
    os.chdir(Path(site.rig_file or "").parent)  # from which a judge's path is taken
    loaded = load(protocol, rig, RunOptions(**options, sim=site.simulated))
    key = None
    if send and loaded.rig and not loaded.errors:
        with rig_for_run.rig_that_is_up(site, loaded.rig) as remote:
            key = runs.send(remote, loaded)
    return {
        "ok": not loaded.errors,
        "problems": [asdict(problem) for problem in loaded.problems],
        "plan": loaded.experiment and _plan(loaded.experiment, key),
        "parameters": _parameters(loaded, Path(protocol), options.get("parameters", {})),
        "files": [file for file in loaded.contents.values() if isinstance(file, Path)],
    }


def save_defaults(state: str, protocol: str, parameters: Mapping[str, Any]) -> None:
    from rigbus.protocol.load import located
    from rigbus.protocol.python.defaults import SavedDefaults

    rig = rig_of(Site.load(Path(state)))
    SavedDefaults(located(Path(protocol), rig.path)).save(parameters)


def describe_plan(state: str, key: str) -> dict[str, Any] | None:
    """Return the plan of an experiment that another client loaded, if this host was sent it."""
    file = Site.load(Path(state)).file(key)
    return _plan(Experiment.from_json(file.read_bytes()), key) if file.exists() else None


def rig_of(site: Site) -> Rig:
    from rigbus.rig.reader import read_rig

    if site.rig_file is None:
        raise InputError("this rig was started for one run, and has no rig file")
    return read_rig(Path(site.rig_file))


def _parameters(loaded: Loaded, path: Path, given: Mapping[str, Any]) -> Iterable[Any]:
    """Describe a protocol's parameters for the page's form, even if it does not load.

    A form is needed most when a parameter is missing or wrong, and then nothing loads.
    """
    if loaded.experiment:
        return loaded.experiment.parameters
    if not (path.suffix.lower() == ".py" and any("parameter" in e.message for e in loaded.errors)):
        return ()
    from rigbus.protocol.python.reader import opened

    with contextlib.suppress(InputError), opened(path) as definition:
        declared = definition.parameters
        return declared.described({**dict.fromkeys(declared.names), **declared.defaults, **given})
    return ()


def _plan(experiment: Experiment, key: str | None) -> dict[str, Any]:
    """Describe an experiment for the page. A plan that is too long to draw has no `trials`."""
    slots, first_steps = experiment.slots, dict[str, int]()
    for step, slot in enumerate(slots):
        first_steps.setdefault(slot.condition, step)
    drawn = zip(slots, experiment.durations, strict=True) if len(slots) <= _MOST_TRIALS else ()
    return {
        "key": key,
        "name": experiment.name,
        "seed": str(experiment.seed),  # a browser's numbers hold only 53 bits
        "speed": experiment.options.speed,
        "streaming": experiment.options.streaming,
        "count": len(slots),
        "duration_s": experiment.duration_s,
        "fixed": experiment.plan_is_fixed,
        "programmed": bool(experiment.program) and not experiment.plan_is_fixed,
        "trials": [
            {
                "phase": slot.phase,
                "condition": slot.condition,
                "repetition": slot.repetition,
                "block": slot.block,
                "duration_s": duration_s,
            }
            for slot, duration_s in drawn
        ],
        "conditions": {
            name: _condition(experiment, step)
            for name, step in itertools.islice(first_steps.items(), _MOST_CONDITIONS)
        },
        "controls": list(experiment.controls.values()),
        "patterns": _pattern_names(experiment),
        "stand_ins": experiment.stand_ins,
        "min_frequency_hz": (experiment.bad_trials or BadTrials()).min_frequency_hz,
    }


def _condition(experiment: Experiment, step: int) -> dict[str, Any]:
    """Describe a condition as it first plays, since random choices differ from trial to trial."""
    trial = experiment.trial(step)
    commands = walk(experiment.library[trial.condition].commands)
    drawn = {call.line for call in commands if isinstance(call, Call) and call.random_frames}
    cues = [
        replace(cue, params={**cue.params, "frame_index": "random"})
        if cue.line in drawn and "frame_index" in cue.params
        else cue
        for cue in trial.cues[:_MOST_CUES]
    ]
    return {
        "phase": trial.phase,
        "duration_s": trial.duration_s,
        "awaits_operator": trial.awaits_operator,
        "cues": [asdict(cue) for cue in cues],
    }


def _pattern_names(experiment: Experiment) -> dict[int, str]:
    patterns = experiment.setups.get(ARENA, {}).get("patterns", ())
    return {pattern["id"]: pattern["name"] for pattern in patterns}
