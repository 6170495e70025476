"""Whether an experiment needs the analyst, and by which rules it judges trials."""

from dataclasses import replace
from pathlib import Path

from rigbus.arena.generations import generations_with
from rigbus.errors import InputError
from rigbus.parsing.finder import Finder
from rigbus.parsing.problems import Problems
from rigbus.protocol.checking.devices import KnownDevices
from rigbus.protocol.checking.flow_metrics import locate_metrics
from rigbus.protocol.checking.inputs import Inputs
from rigbus.protocol.model import BadTrials, ProtocolModel
from rigbus.protocol.options import RunOptions
from rigbus.protocol.order import has_flow_control
from rigbus.protocol.user_file import JUDGE_MODULE, run_file
from rigbus.rig.model import DeviceSpec, Rig
from rigbus.service_names import ANALYST


def bad_trial_rules(
    model: ProtocolModel, rig: Rig, options: RunOptions, inputs: Inputs, problems: Problems
) -> BadTrials | None:
    """The rules by which trials are judged; None if they are not judged."""
    rules, streams = model.bad_trials, rig.arena and rig.arena.facts.streams_analog_input
    if (options.streaming or options.combined) and not streams:
        where = f"a {rig.arena.generation} arena" if rig.arena else "a rig with no arena"
        problems.warn(f"--streaming and --combined do nothing on {where}")
    if judge := options.judge or rules.judge:
        with problems.catching(None if options.judge else rules.line):
            path, function = _judge(judge, Path.cwd() if options.judge else model.path.parent)
            return replace(rules, judge=f"{inputs.add_file('script', path, ANALYST)}:{function}")
    elif options.streaming and streams:
        return rules
    elif rules.line is not None:
        able = generations_with(lambda row: row.streams_analog_input)
        remedy = "give --streaming" if rig.arena else "give it a `judge` instead"
        message = f"`bad_trials` needs a {able} arena's wing signals; {remedy}"
        problems.warn(message, rules.line)
    return None


def _judge(written: str, folder: Path) -> tuple[Path, str]:
    name, _, function = written.rpartition(":")
    if not name or not function.isidentifier():
        raise InputError(f"'{written}' does not name a judge; write it like judge.py:is_bad")
    found = Finder(folder).file(name, ".py")
    if found is None or found.searched:
        raise InputError(f"the judge's file '{name}' was not found; mend the path")
    # Run now, so that a faulty import shows before the first trial and not after it.
    if not callable(getattr(run_file(found.path, str(found.path), JUDGE_MODULE), function, None)):
        raise InputError(f"{found.path} has no function '{function}'; check the spelling")
    return found.path, function


def with_metrics(
    model: ProtocolModel, devices: KnownDevices, options: RunOptions, problems: Problems
) -> ProtocolModel:
    """The model, with each criterion of its flow control pointed at its metric's stream."""
    if not has_flow_control(model.order):
        return model
    bus_names = {written: device.name for written, device in devices.by_name.items()}
    order, faults = locate_metrics(model, bus_names, options.streaming)
    problems.extend(faults)
    return replace(model, order=tuple(order))


def analyst(model: ProtocolModel, rules: BadTrials | None) -> list[DeviceSpec]:
    """The analyst's process, if anything depends on results."""
    if rules is None and model.program is None and not has_flow_control(model.order):
        return []
    files = [rules.judge.rpartition(":")[0]] if rules and rules.judge else []
    files += [model.program["code"], *model.program["modules"]] if model.program else []
    return [DeviceSpec(ANALYST, ANALYST, files=tuple(files))]
