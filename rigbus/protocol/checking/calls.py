"""Checking each call against what its device offers, and spelling it as the device does."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from rigbus.arena.lab_names import CONTROLLER_COMMANDS
from rigbus.arena.rules import rules_for
from rigbus.bus.description import check_params, describe_method, find_command
from rigbus.errors import InputError
from rigbus.parsing.names import Names, as_declared, spellings
from rigbus.parsing.problems import Problems
from rigbus.protocol.checking.devices import DeviceLookup, KnownDevice
from rigbus.protocol.checking.lab_plugins import SCRIPT_COMMAND
from rigbus.protocol.controls import extremes, narrowed, with_values
from rigbus.protocol.model import Binding, Call, Control
from rigbus.rig.model import Rig
from rigbus.service_names import ARENA, SCHEDULER
from rigbus.v1.description_pb2 import CommandInfo, Description, ParameterInfo
from rigbus.waveforms.waveform import WAVEFORM

MAX_LOG_MESSAGE = 2000
NO_ARENA = "this needs an arena, and the rig has none; remove it, or add `arena` to the rig file"

# Their barriers wait only for a reply, and are no way to let time pass.
_PROMPT_DRIVERS = ("bias", "fictrac")
LAB_NAMES = {command: name for name, (command, _) in CONTROLLER_COMMANDS.items()}


class Calls:
    """Checks a protocol's calls against the commands that their devices describe."""

    def __init__(
        self, devices: DeviceLookup, rig: Rig, controls: tuple[Control, ...], problems: Problems
    ) -> None:
        self._devices, self._rig, self._problems = devices, rig, problems
        self._controls = {control.name: control for control in controls}
        self.controls = dict(self._controls)
        """Each narrowed to what the calls so far can take."""
        self._barriers: set[tuple[str, str]] = set()
        self._prompt: set[str] = set()
        self._found: dict[tuple[str, str], CommandInfo] = {}
        self._rules = None
        if rig.arena:
            self._rules = rules_for(rig.arena.generation, rig.devices[ARENA].settings)
        self._log = KnownDevice(SCHEDULER, Description(commands=[describe_method("log", _log)]))

    def is_barrier(self, call: Call) -> bool:
        """Whether the trial must wait for the reply to a call that has been checked."""
        return any((call.device, name) in self._barriers for name in (call.command, call.then))

    def info(self, device: str, command: str) -> CommandInfo | None:
        """What is known of the command of a call that has been checked."""
        return self._found.get((device, command))

    def description(self, device: str) -> Description | None:
        """What is known of the device of a call that has been checked."""
        return next((each.description for each in self._devices.known if each.name == device), None)

    def takes_time(self, device: str, command: str) -> bool:
        """Whether a trial may spend time in a checked call, as in a script that waits."""
        if device == SCHEDULER or device in self._prompt:
            return False
        info = self.info(device, command)
        return info.barrier if info else device != ARENA and command != WAVEFORM

    def checked(self, call: Call) -> Call:
        """Check a call, and return it under its device's name on the bus.

        A faulty call is reported, and kept for the plan.
        """
        subject = "" if call.device in (ARENA, SCHEDULER) else f"plugin '{call.device}'"
        with self._problems.catching(call.line):
            if call.device == ARENA and self._rig.arena is None:
                raise InputError(NO_ARENA)
            device = self._log if call.device == SCHEDULER else self._devices.device(call.device)
            with self._problems.catching(call.line, subject):
                return self._offered(call, device)
        return call

    def _offered(self, call: Call, device: KnownDevice) -> Call:
        if device.is_script or (device.stands_in and not call.command):
            call = replace(call, command=SCRIPT_COMMAND)
        if device.description is None:
            return replace(call, device=device.name, texts={})
        if not call.command:
            raise InputError("the call names no command; add `command_name`")
        try:
            info = self._find(device, call.command)
            then = self._find(device, call.then) if call.then else None
        except InputError:
            name = f"{device.name}_stand_in"
            replaces = f"command {call.command} (plugin {call.device})"
            if not (device.is_lab_class and (stand_in := self._devices.stand_in(name, replaces))):
                raise
            return replace(call, device=stand_in.name, texts={})
        if info.between_runs:
            raise InputError(
                f"`{info.name}` works only between runs; remove it, and give it by hand with "
                "`rigbus call`"
            )
        if then:
            check_params(then, {})
        if call.params:
            call = _respelt(call, info, device)
            self._check_controls(call, info)
        return replace(
            call,
            device=device.name,
            command=info.name,
            params=self._params(device.name, call.params, info),
            then=then.name if then else None,
        )

    def _find(self, device: KnownDevice, written: str) -> CommandInfo:
        if info := self._found.get((device.name, written)):
            return info
        assert device.description
        name = Names(info.name for info in device.description.commands).find(written)
        if name is None and device.name == ARENA and self._rig.arena and written in LAB_NAMES:
            raise InputError(
                f"a {self._rig.arena.generation} arena has no command {LAB_NAMES[written]}; "
                "remove it, or choose another rig"
            )
        info = find_command(device.description, name or written)
        if info.barrier and device.name != SCHEDULER:
            self._barriers.add((device.name, info.name))
        if device.driver in _PROMPT_DRIVERS:
            self._prompt.add(device.name)
        self._found[device.name, written] = self._found[device.name, info.name] = info
        return info

    def _params(self, device: str, given: Mapping[str, Any], info: CommandInfo) -> dict[str, Any]:
        params = as_declared(given, info)
        if device == SCHEDULER:
            params["level"] = str(params.get("level", "INFO")).upper()
            if len(str(params.get("message"))) > MAX_LOG_MESSAGE:
                raise InputError(f"the message is over {MAX_LOG_MESSAGE} characters; shorten it")
        if device != ARENA or self._rules is None:
            return check_params(info, params)
        if "mode" in params:  # displays.py has a better word for a wrong one
            params = check_params(info, _without(params, "mode")) | {"mode": params["mode"]}
        else:
            params = check_params(info, params)
        if refusal := self._rules.command_refusal(info.name, params):
            raise InputError(refusal)
        return params

    def _check_controls(self, call: Call, info: CommandInfo) -> None:
        for name in {binding.control for binding in call.bindings} & self._controls.keys():
            for value in extremes(self._controls[name]):
                with self._problems.catching(
                    call.line, f"with runtime control '{name}' at {value}"
                ):
                    (changed,) = with_values([call], {name: value})
                    assert isinstance(changed, Call)
                    check_params(info, changed.params)
        for binding, parameter in itertools.product(call.bindings, info.parameters):
            if binding.path == (parameter.name,) and binding.control in self.controls:
                self.controls[binding.control] = narrowed(self.controls[binding.control], parameter)


def _log(
    self: object,
    message: str,
    level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO",
    label: str = "",
) -> None:
    """The signature of the scheduler's `log`."""


def _without(params: Mapping[str, Any], name: str) -> dict[str, Any]:
    return {key: value for key, value in params.items() if key != name}


def _respelt(call: Call, info: CommandInfo, device: KnownDevice) -> Call:
    spelling = spellings(call.params, info)
    params = {spelling[key]: value for key, value in call.params.items()}
    texts = {spelling[key]: text for key, text in call.texts.items() if key in spelling}
    text_types = ("str", "any") if device.driver == "serial_device" else ("str",)
    for parameter in info.parameters:
        if (name := parameter.name) in texts:
            params[name] = _as_text(params[name], texts[name], parameter, text_types)

    def respelt(binding: Binding) -> Binding:
        name = spelling[str(binding.path[0])]
        as_text = any((p.name, p.type) == (name, "str") for p in info.parameters)
        return Binding(binding.control, (name, *binding.path[1:]), as_text)

    bindings = tuple(respelt(binding) if binding.path else binding for binding in call.bindings)
    return replace(call, params=params, bindings=bindings, texts={})


def _as_text(value: Any, typed: Any, parameter: ParameterInfo, text_types: tuple[str, ...]) -> Any:
    """Where text is wanted, what was typed takes the place of a guess at a number or a truth."""
    if isinstance(value, list) and len(value) == len(parameter.items):
        items = zip(value, typed, parameter.items, strict=True)
        return [_as_text(*item, text_types) for item in items]
    return typed if parameter.type in text_types and isinstance(value, int | float) else value
