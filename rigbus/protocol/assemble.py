"""From a model to an experiment: its rig, its files, its devices, and every check."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from rigbus.errors import Problem
from rigbus.protocol import judging, rig_choice
from rigbus.protocol.arena_files import ArenaFiles
from rigbus.protocol.calls import Calls
from rigbus.protocol.displays import Displays
from rigbus.protocol.experiment import Experiment, Loaded
from rigbus.protocol.inputs import Inputs
from rigbus.protocol.model import (
    SHOW,
    Block,
    Call,
    Command,
    Condition,
    Display,
    Group,
    ProtocolModel,
    Step,
    Wait,
    walk,
)
from rigbus.protocol.names import Names
from rigbus.protocol.options import RunOptions
from rigbus.protocol.order import MAX_TRIALS, count_trials
from rigbus.protocol.report import Report, refusal
from rigbus.protocol.roster import Roster
from rigbus.protocol.trial import SCHEDULER
from rigbus.rig.model import ARENA, Rig
from rigbus.rig.reader import RigFile, loopback_rig

_SEEDS = 1_000_000


def assemble(
    model: ProtocolModel,
    rig: Path | Rig | None,
    options: RunOptions,
    problems: Iterable[Problem] = (),
) -> Loaded:
    """Never raises for bad input. The experiment is there, for its plan, even after errors."""
    report, inputs = Report(model.path), Inputs()
    report.extend(problems)
    if rig is None:
        rig_file = rig_choice.named_rig(model, inputs if options.stand_ins else None, report)
    else:
        rig_file = rig_choice.given_rig(rig, report)
    experiment = None
    with report.catching():
        experiment = _experiment(model, rig_file, options, inputs, report)
    return Loaded(rig_file.rig if rig_file else None, experiment, report.problems, inputs.contents)


def _experiment(
    model: ProtocolModel, known: RigFile | None, options: RunOptions, inputs: Inputs, report: Report
) -> Experiment:
    order = _order(model, options)
    rig_file = known or RigFile(loopback_rig(rig_choice.likely_arena(model)), None, {})
    rig = rig_file.rig
    _add_documents(model, rig_file, inputs)
    rig_choice.compare_arenas(model, rig.arena, report)
    # Without the rig, all that could be said of the arena would rest on a guess.
    of_arena = report if known else Report(model.path)

    files = ArenaFiles(model, rig.arena, options, inputs, of_arena)
    written = walk(command for each in model.conditions.values() for command in each.commands)
    files.register(command for command in written if isinstance(command, Display))
    roster = Roster(model, rig_file, options.stand_ins, inputs, report)
    displays = Displays(model, rig, files, of_arena)
    resolver = _Resolver(displays, Calls(roster, rig, model.controls, report), report)
    library = {name: resolver.condition(each) for name, each in model.conditions.items()}
    setup = files.setup() | {"ao_channels": sorted(displays.ao_channels), **model.arena_setup}

    rules = judging.bad_trial_rules(model, rig, options, inputs, report)
    judging.check_flow(model, roster, report)
    seeds = (options.seed, model.seed, 1 + secrets.randbelow(_SEEDS))
    return Experiment(
        name=model.name,
        dialect=model.dialect,
        seed=next(seed for seed in seeds if seed is not None),
        options=options,
        library=library,
        order=order,
        devices=(*roster.specs, *judging.analyst(model, rules)),
        setups={ARENA: setup},
        inputs=inputs.listed,
        stand_ins=inputs.stand_ins,
        runtime_controls=model.controls,
        bad_trials=rules,
        program=model.program,
    )


def _order(model: ProtocolModel, options: RunOptions) -> tuple[Step | Block, ...]:
    if options.only is not None:
        names = Names(model.conditions)
        if (name := names.find(options.only)) is None:
            raise refusal(f"there is no condition '{options.only}'; {names.hint(options.only)}")
        return (Block((name,)),)
    if (trials := sum(map(count_trials, model.order))) > MAX_TRIALS:
        raise refusal(
            f"{trials:,} trials are past the limit of {MAX_TRIALS:,}; lower the repetitions",
            max(model.order, key=count_trials).line,
        )
    return tuple(entry for entry in model.order if count_trials(entry))


def _add_documents(model: ProtocolModel, rig_file: RigFile, inputs: Inputs) -> None:
    documents = {"protocol": model.path, "rig": rig_file.rig.path, "arena": rig_file.arena_path}
    for role, path in (*documents.items(), *model.companions):
        runs = role == "script" or (role == "protocol" and model.program is not None)
        if path:
            inputs.add_file(role, path, SCHEDULER if runs else None)


@dataclass(frozen=True)
class _Resolver:
    """Leaves nothing but waits, checked calls, and groups that can be compiled."""

    displays: Displays
    calls: Calls
    report: Report

    def condition(self, condition: Condition) -> Condition:
        commands = tuple(self._sound(self._command(each, False)) for each in condition.commands)
        awaits_operator = condition.awaits_operator or self._is_open_pretrial(condition)
        return replace(condition, commands=commands, awaits_operator=awaits_operator)

    def _is_open_pretrial(self, condition: Condition) -> bool:
        first = next(iter(self.displays.model.order), None)
        return (
            self.displays.rig.arena.generation == "G4"
            and isinstance(first, Step)
            and (first.phase, first.condition) == ("pretrial", condition.name)
            and any(isinstance(c, Display) and c.duration_s == 0 for c in condition.commands)
        )

    def _command(self, command: Command, in_group: bool) -> Command:
        if isinstance(command, Group):
            commands = tuple(self._command(child, True) for child in command.commands)
            return replace(command, commands=commands)
        if isinstance(command, Display):
            return self.calls.checked(self.displays.call(command, in_group))
        if isinstance(command, Call) and (command.device, command.command) == (ARENA, SHOW):
            self.report.error("a call cannot name a pattern; write a display instead", command.line)
        return self.calls.checked(command) if isinstance(command, Call) else command

    def _sound(self, command: Command) -> Command:
        if not isinstance(command, Group):
            return command
        from rigbus.protocol.tree import check_group

        problems = check_group(command, self.calls.is_barrier)
        self.report.extend(problems)
        is_faulty = any(problem.level == "error" for problem in problems)
        return Wait(0.0, command.line) if is_faulty else command
