"""Runtime controls: which values they allow, and commands with those values put in."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from rigbus.bus.description import convert
from rigbus.errors import InputError
from rigbus.protocol.model import SHOW, Call, Command, Control, Group, Wait, is_waveform
from rigbus.v1.description_pb2 import ParameterInfo

_TYPES = {"number": "float", "integer": "int", "boolean": "bool"}


def allowed_value(control: Control, value: Any) -> Any:
    """Convert a value to a control's type. Raises InputError if the control does not allow it."""
    if control.type == "enum":
        for choice in control.choices:
            if choice == value or str(choice) == value:
                return choice
        choices = ", ".join(map(str, control.choices))
        raise InputError(f"'{control.name}' must be one of {choices}, not {value!r}")
    limits = ParameterInfo(
        type=_TYPES[control.type], minimum=control.minimum, maximum=control.maximum
    )
    try:
        return convert(limits, value)
    except ValueError as fault:
        raise InputError(f"'{control.name}' {fault}, not {value!r}") from None


def extremes(control: Control) -> tuple[Any, ...]:
    """The values that stand for all that a control allows, when calls are checked."""
    if control.type == "boolean":
        return (False, True)
    limits = (limit for limit in (control.minimum, control.maximum) if limit is not None)
    return control.choices or tuple(limits)


def narrowed(control: Control, parameter: ParameterInfo) -> Control:
    """Limit a control to what a parameter that it sets can take, so no change can end a run."""
    if control.type not in ("number", "integer"):
        return control
    if parameter.type == "int":
        control = replace(control, type="integer")
    if parameter.HasField("minimum") and (
        control.minimum is None or control.minimum < parameter.minimum
    ):
        control = replace(control, minimum=parameter.minimum)
    if parameter.HasField("maximum") and (
        control.maximum is None or control.maximum > parameter.maximum
    ):
        control = replace(control, maximum=parameter.maximum)
    return control


def with_values(commands: Iterable[Command], settings: Mapping[str, Any]) -> tuple[Command, ...]:
    return tuple(_bound(command, settings) for command in commands)


def _bound(command: Command, settings: Mapping[str, Any]) -> Command:
    if isinstance(command, Group):
        return replace(command, commands=with_values(command.commands, settings))
    for binding in command.bindings:
        if binding.control not in settings:
            continue
        value = settings[binding.control]
        if isinstance(command, Wait):
            command = replace(command, duration_s=value)
        elif isinstance(command, Call) and binding.path:
            value = str(value) if binding.as_text else value
            command = replace(command, params=_replaced(command.params, binding.path, value))
        elif isinstance(command, Call):
            command = _lasting(command, value)
    return command


def _lasting(call: Call, duration_s: float) -> Call:
    if not ((call.command == SHOW or is_waveform(call)) and "duration_s" in call.params):
        return replace(call, duration_s=duration_s)
    around_s = call.params.get("pre_s", 0) + call.params.get("tail_s", 0)
    params = {**call.params, "duration_s": duration_s}
    return replace(call, duration_s=duration_s + around_s, params=params)


def _replaced(data: Any, path: Sequence[str | int], value: Any) -> Any:
    if not path:
        return value
    copy = data.copy()
    copy[path[0]] = _replaced(data[path[0]], path[1:], value)
    return copy
