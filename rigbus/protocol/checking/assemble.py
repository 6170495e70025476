"""From a model to an experiment: its rig, its files, its devices, and every check."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from rigbus.errors import Problem
from rigbus.parsing.finder import Finder
from rigbus.parsing.names import Names
from rigbus.parsing.problems import Problems, refusal
from rigbus.protocol.checking import judging, rig_choice
from rigbus.protocol.checking.arena_files import ArenaFiles
from rigbus.protocol.checking.calls import Calls
from rigbus.protocol.checking.catalogue import catalogued
from rigbus.protocol.checking.devices import KnownDevices
from rigbus.protocol.checking.displays import Displays
from rigbus.protocol.checking.inputs import Inputs
from rigbus.protocol.checking.resolver import Resolver
from rigbus.protocol.checking.waveforms import WaveformFiles, Waveforms
from rigbus.protocol.experiment import Experiment, Loaded
from rigbus.protocol.model import (
    Block,
    Condition,
    Display,
    ProtocolModel,
    Step,
    walk,
)
from rigbus.protocol.options import RunOptions, fresh_seed
from rigbus.protocol.order import MAX_TRIALS, count_trials
from rigbus.rig.device_code import forget_if_edited
from rigbus.rig.model import Rig
from rigbus.rig.reader import RigFile, loopback_rig
from rigbus.service_names import ANALYST, ARENA


def assemble(
    model: ProtocolModel,
    rig: Path | Rig | None,
    options: RunOptions,
    earlier: Iterable[Problem] = (),
) -> Loaded:
    """Check a model against its rig, and build its experiment.

    It never raises for bad input. The experiment is there, for its plan, even after errors.
    """
    problems, inputs = Problems(model.path), Inputs()
    problems.extend(earlier)
    if rig is None:
        rig_file = rig_choice.named_rig(model, inputs if options.stand_ins else None, problems)
    else:
        rig_file = rig_choice.given_rig(rig, problems)
    experiment = None
    with problems.catching():
        experiment = _experiment(model, rig_file, options, inputs, problems)
    return Loaded(rig_file.rig if rig_file else None, experiment, problems.found, inputs.contents)


def _experiment(
    model: ProtocolModel,
    known: RigFile | None,
    options: RunOptions,
    inputs: Inputs,
    problems: Problems,
) -> Experiment:
    model = _with_order(model, options)
    options = replace(options, streaming=options.streaming or model.streaming)
    rig_file = known or RigFile(loopback_rig(rig_choice.likely_arena(model)), None, {})
    rig = rig_file.rig
    _add_documents(model, rig_file, inputs)
    rig_choice.compare_arenas(model, rig.arena, problems)
    # Without the rig, all that could be said of the arena would rest on a guess.
    of_arena = problems if known else Problems(model.path)

    files = displays = None
    if rig.arena:
        files = ArenaFiles(model, rig.arena, options, inputs, of_arena)
        written = walk(command for each in model.conditions.values() for command in each.commands)
        files.register(command for command in written if isinstance(command, Display))
        displays = Displays(model, rig.arena, rig.devices[ARENA].settings, files, of_arena)
    for spec in rig.devices.values():
        forget_if_edited(spec)
    devices = KnownDevices(model, rig_file, options.stand_ins, inputs, problems)
    pretrials = {s.condition for s in model.order if isinstance(s, Step) and s.phase == "pretrial"}
    calls = Calls(devices, rig, model.controls, problems)
    sample_files = None if model.program else WaveformFiles(Finder(model.path.parent), inputs)
    waveforms = Waveforms(devices, model.controls, problems, of_arena, sample_files)
    resolver = Resolver(model, displays, calls, waveforms, pretrials, problems)
    library = {name: resolver.condition(each) for name, each in model.conditions.items()}
    if files:
        files.register(model.spare_displays)
    resolver.condition(Condition("", model.spare_displays))
    resolver.warn_of_slips(library)
    if model.program:
        model = replace(model, program=catalogued(model, rig, files, devices, of_arena))
    setups = {}
    if files and displays:
        ao_channels = sorted(displays.ao_channels)
        setups[ARENA] = files.setup() | {"ao_channels": ao_channels, **model.arena_setup}

    rules = judging.bad_trial_rules(model, rig, options, inputs, problems)
    model = judging.with_metrics(model, devices, options, problems)
    seeds = (options.seed, model.seed, fresh_seed())
    return Experiment(
        name=model.name,
        dialect=model.dialect,
        seed=next(seed for seed in seeds if seed is not None),
        options=options,
        library=library,
        order=model.order,
        devices=(*devices.specs, *judging.analyst(model, rules)),
        setups=setups,
        inputs=inputs.listed,
        stand_ins=inputs.stand_ins,
        runtime_controls=tuple(calls.controls.values()),
        bad_trials=rules,
        timing=replace(rig.timing, **model.timing),
        program=model.program,
        parameters=model.parameters,
        stamp=model.stamp,
    )


def _with_order(model: ProtocolModel, options: RunOptions) -> ProtocolModel:
    if options.only is not None:
        names = Names(model.conditions)
        if (name := names.find(options.only)) is None:
            raise refusal(f"there is no condition '{options.only}'; {names.hint(options.only)}")
        return replace(model, order=(Block((name,)),))
    if (trials := sum(map(count_trials, model.order))) > MAX_TRIALS:
        raise refusal(
            f"{trials:,} trials are past the limit of {MAX_TRIALS:,}; lower the repetitions",
            max(model.order, key=count_trials).line,
        )
    return model


def _add_documents(model: ProtocolModel, rig_file: RigFile, inputs: Inputs) -> None:
    documents = {"protocol": model.path, "rig": rig_file.rig.path, "arena": rig_file.arena_path}
    for role, path in (*documents.items(), *model.companions):
        runs = role == "script" or (role == "protocol" and model.program is not None)
        if path:
            inputs.add_file(role, path, ANALYST if runs else None)
