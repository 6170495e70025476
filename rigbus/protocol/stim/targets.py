"""What a file's targets mean on a rig: outputs of its DAQs, and the thermodes that those start."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from rigbus.drivers import describe_driver
from rigbus.errors import InputError
from rigbus.parsing.names import Names
from rigbus.protocol.model import Call, Command, Group, waveform_call
from rigbus.protocol.stim.keys import seconds
from rigbus.protocol.stim.thermode_tokens import HeatStimulus
from rigbus.rig.model import Rig
from rigbus.v1.description_pb2 import ParameterInfo

_USUAL_RATE_HZ = 1000.0


class TargetOutput(NamedTuple):
    """One output that a target stands for."""

    name: str
    device: str = ""
    rate_hz: float = _USUAL_RATE_HZ
    unit: str = ""


class TargetThermode(NamedTuple):
    """A thermode of the rig, with the output that starts it and the temperatures that it takes."""

    name: str
    trigger: str
    limits: ParameterInfo

    def load(self, stimulus: HeatStimulus, line: int, **more: float) -> Call:
        """The call that loads a stimulus. Raises InputError if the rig does not allow it."""
        hottest, coldest = max(*stimulus.target, stimulus.neutral) / 10, min(stimulus.target) / 10
        if hottest > self.limits.maximum:
            raise InputError(
                f"{hottest:g} °C is above the ceiling of '{self.name}', {self.limits.maximum:g} "
                "°C; lower it, since only `max_celsius` in the rig file can raise that"
            )
        if coldest < self.limits.minimum:
            raise InputError(
                f"{coldest:g} °C is below the floor of '{self.name}', {self.limits.minimum:g} °C; "
                "raise it, or lower `min_celsius` in the rig file if the device goes so low"
            )
        command, params = stimulus.as_command()
        return Call(self.name, command, params | more, line=line)


class Targets:
    """A rig's outputs by target. `Aurora` is the output of that name, or else each `Aurora_LABEL`.

    known: False without a sound rig. Each target is then taken for an output, to give the plan.
    """

    def __init__(self, rig: Rig | None) -> None:
        self.known = rig is not None
        self._thermodes: list[TargetThermode] = []
        outputs: list[TargetOutput] = []
        for spec in rig.devices.values() if rig else ():
            try:
                description = describe_driver(spec.driver, spec.settings, spec.folders)
            except InputError:  # it is reported when the rig is checked
                self.known &= spec.driver not in ("daq", "thermode")
                continue
            clock = description.clock
            outputs += (
                TargetOutput(o.name, spec.name, clock.rate_hz, o.unit) for o in clock.outputs
            )
            if spec.driver == "thermode":
                (load,) = (info for info in description.commands if info.name == "load")
                (limits,) = (each for each in load.parameters if each.name == "target_c")
                trigger = str(spec.settings.get("trigger"))
                self._thermodes.append(TargetThermode(spec.name, trigger, limits))
        self._outputs: dict[str, list[TargetOutput]] = {}
        for output in outputs:
            target = output.name.rpartition("_")[0] or output.name
            self._outputs.setdefault(target, []).append(output)
        self._names = Names(self._outputs)
        for thermode in self._thermodes:
            if triggers := [output for output in outputs if output.name == thermode.trigger]:
                self._outputs[thermode.name] = triggers
        self._outputs |= {o.name: [e for e in outputs if e.name == o.name] for o in outputs}
        self._all_names = Names(self._outputs)

    def present(self, target: str) -> list[TargetOutput]:
        """A target's outputs, which may be none."""
        if not self.known:
            return [TargetOutput(target)]
        return self._outputs.get(self._all_names.find(target) or "", [])

    def outputs(self, *targets: str) -> list[TargetOutput]:
        """The outputs of some targets, each once. Raises InputError if any has none."""
        if missing := [target for target in targets if not self.present(target)]:
            hint = self._names.hint(missing[0]) if self._outputs else "the rig has no `daq` outputs"
            names = " or ".join(f"'{target[:100]}'" for target in missing[:10])
            raise InputError(f"unknown target {names}; add an output to the rig file, or {hint}")
        return list(dict.fromkeys(output for target in targets for output in self.present(target)))

    def thermodes(self, outputs: Iterable[TargetOutput]) -> list[TargetThermode]:
        """Those that some outputs start, in the rig file's order."""
        names = {output.name for output in outputs} if self.known else set()
        return [thermode for thermode in self._thermodes if thermode.trigger in names]

    def needed_thermodes(self, outputs: list[TargetOutput]) -> list[TargetThermode]:
        """The same, but raises InputError if the rig has none."""
        if not (found := self.thermodes(outputs)) and self.known:
            raise InputError(
                f"no thermode is started by '{outputs[0].name}'; add one to the rig file, with "
                f"`device: thermode` and `trigger: {outputs[0].name}`"
            )
        return found


def played_on(
    outputs: Iterable[TargetOutput], params: Mapping[str, Any], length_ms: float, line: int
) -> Group:
    """One waveform, in volts, on each of some outputs. Raises InputError."""
    calls: list[Command] = []
    for output in outputs:
        if output.unit not in ("", "V"):
            raise InputError(
                f"this gives volts, but '{output.name}' is in {output.unit}; remove that "
                "output's `unit` and scale from the rig file"
            )
        call = waveform_call({"output": output.name, **params}, line, output.device)
        calls.append(replace(call, duration_s=seconds(length_ms)))
    return Group(tuple(calls), "simultaneous", line=line)
