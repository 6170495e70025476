"""Commands as data: marking methods, describing them, and checking calls against that."""

import inspect
import math
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar, overload

from rigbus.bus import values
from rigbus.errors import InputError
from rigbus.v1.description_pb2 import CommandInfo, Description, ParameterInfo
from rigbus.words import nearest

Method = TypeVar("Method", bound=Callable[..., Any])

COMMAND_TIMEOUT_S = 5.0
BARRIER_TIMEOUT_S = 600.0

_MARK = "_rigbus_command"
_TYPES: dict[str, type] = {t.__name__: t for t in (bool, int, float, str, bytes, list, dict)}
_WORDS = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "str": "text",
    "bytes": "bytes",
    "list": "a list",
    "dict": "a map",
}


@dataclass(frozen=True)
class Range:
    """Inclusive limits of a parameter: `percent: Annotated[int, Range(0, 100)]`."""

    minimum: float | None = None
    maximum: float | None = None


@overload
def command(method: Method, /) -> Method: ...
@overload
def command(
    *, barrier: bool = True, setting: bool | str = False, timeout_s: float | None = None
) -> Callable[[Method], Method]: ...
def command(
    method: Method | None = None,
    /,
    *,
    barrier: bool = True,
    setting: bool | str = False,
    timeout_s: float | None = None,
) -> Method | Callable[[Method], Method]:
    """Offer a method on the bus.

    barrier: the trial waits for it to return. Give False if it returns at once.
    setting: its latest call is made again after a restart. Commands that undo each other
        share a name here. 'level {channel}' keeps one call for each value of `channel`.
        A call under 'red' also replaces those under 'red/1'.
    timeout_s: how long it may take before its process is restarted.
    """

    def mark(method: Method) -> Method:
        key = method.__name__ if setting is True else setting or ""
        limit = timeout_s or (BARRIER_TIMEOUT_S if barrier else COMMAND_TIMEOUT_S)
        setattr(method, _MARK, CommandInfo(barrier=barrier, setting=key, timeout_s=limit))
        return method

    return mark(method) if method else mark


def query(method: Method) -> Method:
    """Offer a quick method that is harmless to repeat. It is neither journalled nor recorded."""
    setattr(method, _MARK, CommandInfo(query=True, timeout_s=COMMAND_TIMEOUT_S))
    return method


def describe_class(cls: type) -> Description:
    """Describe a class's marked methods as commands."""
    marked = inspect.getmembers(cls, lambda member: hasattr(member, _MARK))
    return Description(
        summary=_summary(cls), commands=[describe_method(name, method) for name, method in marked]
    )


def describe_method(name: str, method: Callable[..., Any]) -> CommandInfo:
    """Describe an unbound method from its signature. One that is not marked is a barrier."""
    info = CommandInfo(name=name, summary=_summary(method))
    info.MergeFrom(getattr(method, _MARK, CommandInfo(barrier=True, timeout_s=BARRIER_TIMEOUT_S)))
    try:
        hints = typing.get_type_hints(method, include_extras=True)
    except (NameError, TypeError):  # annotations that only a type checker can resolve
        hints = {}
    for parameter in list(inspect.signature(method).parameters.values())[1:]:
        if parameter.kind is parameter.VAR_KEYWORD:
            info.open_ended = True
        elif parameter.kind is not parameter.VAR_POSITIONAL:
            hint = hints.get(parameter.name, Any)
            info.parameters.append(describe_parameter(parameter.name, hint, parameter.default))
    return info


def describe_parameter(
    name: str, hint: Any, default: Any = inspect.Parameter.empty
) -> ParameterInfo:
    info = ParameterInfo(name=name, type="any", required=default is inspect.Parameter.empty)
    if isinstance(default, bool | int | float | str):
        values.fill(info.default, default)
    info.nullable = default is None
    _apply_hint(info, hint)
    return info


def _apply_hint(info: ParameterInfo, hint: Any) -> None:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        _apply_hint(info, arguments[0])
        for limits in (note for note in arguments if isinstance(note, Range)):
            info.MergeFrom(ParameterInfo(minimum=limits.minimum, maximum=limits.maximum))
    elif origin in (typing.Union, types.UnionType):
        others = [option for option in arguments if option is not type(None)]
        info.nullable |= len(others) < len(arguments)
        if len(others) == 1:
            _apply_hint(info, others[0])
    elif origin is Literal:
        _apply_hint(info, type(arguments[0]))
        for choice in arguments:
            values.fill(info.choices.add(), choice)
    else:
        base = {Sequence: list, Mapping: dict}.get(origin, origin or hint)
        if base in _TYPES.values():
            info.type = base.__name__


def _summary(described: object) -> str:
    return (described.__doc__ or "").strip().partition("\n")[0]


def find_command(description: Description, name: str) -> CommandInfo:
    """Look a command up by name. Raises InputError, with the nearest spelling, if it is absent."""
    for info in description.commands:
        if info.name == name:
            return info
    if description.open_ended:
        return CommandInfo(name=name, open_ended=True, barrier=True, timeout_s=BARRIER_TIMEOUT_S)
    known = (info.name for info in description.commands)
    raise InputError(f"there is no command '{name}'; {nearest(name, known)}")


def check_params(info: CommandInfo, params: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters in their declared types. Raises InputError naming all that are wrong."""
    checked, faults, unclaimed = dict(params), [], set(params)
    for parameter in info.parameters:
        name = parameter.name
        if name in params:
            unclaimed.remove(name)
            try:
                checked[name] = convert(parameter, params[name])
            except ValueError as fault:
                faults.append(f"'{name}' {fault}, not {params[name]!r}")
        elif parameter.required:
            faults.append(f"'{name}' is missing; add it")
    if unclaimed and not info.open_ended:
        known = [parameter.name for parameter in info.parameters]
        faults += [f"there is no parameter '{n}'; {nearest(n, known)}" for n in sorted(unclaimed)]
    if faults:
        raise InputError(f"{info.name}: {'; '.join(faults)}")
    return checked


def convert(parameter: ParameterInfo, value: Any) -> Any:
    """Convert a value to a parameter's type. Raises ValueError saying what it must be."""
    if parameter.type == "any" or (value is None and parameter.nullable):
        return value
    wanted = _TYPES[parameter.type]
    if wanted in (int, float):
        value = _number(parameter, value)
    elif wanted is list and isinstance(value, tuple):
        value = list(value)
    if type(value) is not wanted:
        raise ValueError(f"must be {_WORDS[parameter.type]}")
    if parameter.choices and value not in (choices := [values.read(c) for c in parameter.choices]):
        raise ValueError(f"must be one of {', '.join(map(str, choices))}")
    return _items(parameter, value) if parameter.items else value


def _items(parameter: ParameterInfo, given: Any) -> list[Any]:
    try:
        return [convert(*pair) for pair in zip(parameter.items, given, strict=True)]
    except ValueError:
        words = ", ".join(map(_in_words, parameter.items))
        raise ValueError(f"must be a list of {len(parameter.items)} ({words})") from None


def _in_words(item: ParameterInfo) -> str:
    lowest = f" from {item.minimum:g}" if item.HasField("minimum") else ""
    highest = f" up to {item.maximum:g}" if item.HasField("maximum") else ""
    return _WORDS.get(item.type, "any value") + lowest + highest


def _number(parameter: ParameterInfo, value: Any) -> Any:
    if isinstance(value, str):  # people quote numbers
        try:
            value = float(value)
        except ValueError:
            return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    if not math.isfinite(value):
        raise ValueError("must be finite")
    if parameter.HasField("minimum") and value < parameter.minimum:
        raise ValueError(f"must be at least {parameter.minimum:g}")
    if parameter.HasField("maximum") and value > parameter.maximum:
        raise ValueError(f"must be at most {parameter.maximum:g}")
    return int(value) if parameter.type == "int" and value == int(value) else float(value)
