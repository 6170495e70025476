"""The commands from which a Python protocol builds its trials. Times are seconds.

Each notes the line that made it, so that `check` can point there.
"""

import math
import numbers
import sys
from collections.abc import Mapping, Sequence
from types import FrameType
from typing import Any, Literal

from rigbus.arena.display import AO_CHANNELS
from rigbus.errors import InputError
from rigbus.parsing.scalars import NUMBER
from rigbus.protocol.model import Call, Command, Display, Group, Oddball, Wait, waveform_call
from rigbus.protocol.python.values import as_commands, plain
from rigbus.protocol.user_file import MODULE
from rigbus.service_names import SCHEDULER
from rigbus.stimuli.descriptions import as_text, read_description
from rigbus.stimuli.function_grammar import read_parts
from rigbus.stimuli.pattern_grammar import PATTERN
from rigbus.waveforms.waveform import with_time_units
from rigbus.words import nearest

__all__ = ["Command", "call", "log", "oddball", "sequence", "show", "together", "wait", "waveform"]

_Function = str | Mapping[str, Any] | Sequence[Mapping[str, Any]]


def show(
    pattern: str | Mapping[str, Any],
    duration: float | None = None,
    *,
    mode: int | None = None,
    frame_index: int | Literal["random"] | None = None,
    frame_rate: int | None = None,
    degrees_per_s: float | None = None,
    gain: int | None = None,
    offset: int | None = None,
    position_function: _Function | None = None,
    ao_functions: Mapping[int, _Function] | None = None,
    duty: int | None = None,
    led_activation: Mapping[str, Any] | None = None,
) -> Command:
    """Show a pattern, and wait for it to end. `ao_functions` maps outputs 2 to 5 to functions.

    A pattern or a function is a file's name, or a description.
    """
    if duration is None and position_function is None:
        raise InputError("the display has no duration; give one")
    outputs = {n: _function(given, ".afn") for n, given in (ao_functions or {}).items()}
    if not outputs.keys() <= set(AO_CHANNELS):
        raise InputError("functions play on outputs 2 to 5; write ao_functions={2: 'name.afn'}")
    whole = {"mode": mode, "frame_rate": frame_rate, "gain": gain, "offset": offset, "duty": duty}
    whole |= {} if frame_index == "random" else {"frame_index": frame_index}
    params = {name: _whole(name, value) for name, value in whole.items() if value is not None}
    activation = {"led_activation": plain(led_activation)} if led_activation else {}
    return Display(
        as_text(read_description(PATTERN, pattern, "pattern"))
        if isinstance(pattern, Mapping)
        else str(pattern),
        None if duration is None else _seconds("duration", duration),
        params | activation,
        random_frame=frame_index == "random",
        function=None if position_function is None else _function(position_function, ".pfn"),
        ao_functions=tuple(map(outputs.get, AO_CHANNELS)) if outputs else (),
        line=_line(),
        degrees_per_s=None
        if degrees_per_s is None
        else read_description(NUMBER, degrees_per_s, "`degrees_per_s`"),
    )


def wait(duration: float) -> Command:
    return Wait(_seconds("duration", duration), _line())


def call(
    device: str,
    command: str,
    params: Mapping[str, Any] | None = None,
    /,
    *,
    duration: float = 0.0,
    then: str | None = None,
    **more: Any,
) -> Command:
    """Command a device of the rig. After `duration`, the command `then` is sent."""
    given = plain({**(params or {}), **more})
    then = None if then is None else str(then)
    return Call(str(device), str(command), given, _seconds("duration", duration), then, _line())


def waveform(output: str, shape: str, *, device: str = "", **keys: Any) -> Command:
    """Play a waveform on one output of a DAQ, and wait for it to end.

    The keys are those of a YAML waveform: `waveform("led", "pulse", duration=0.1, amplitude=2)`.
    """
    params = with_time_units(plain({"shape": shape, **keys}))
    return waveform_call({"output": str(output), **params}, _line(), str(device))


def log(message: str, level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO") -> Command:
    """Put a line in the recording, at this point of the trial."""
    return call(SCHEDULER, "log", message=str(message), level=level)


def sequence(
    *commands: Command, count: int = 1, start_delay: float = 0.0, repeat_delay: float = 0.0
) -> Command:
    """Group commands so that each starts when the one before it ends."""
    return _group("sequential", commands, count, start_delay, repeat_delay)


def together(
    *commands: Command, count: int = 1, start_delay: float = 0.0, repeat_delay: float = 0.0
) -> Command:
    """Group commands so that all start at once. A pass lasts as long as the longest."""
    return _group("simultaneous", commands, count, start_delay, repeat_delay)


def oddball(
    standard: Command,
    *others: Command,
    count: int,
    fraction: float,
    distribution: Literal["even", "random", "semirandom"] = "random",
    min_distance: int = 0,
    deviants: Literal["in_turn", "shuffled"] = "in_turn",
    start_delay: float = 0.0,
    repeat_delay: float = 0.0,
) -> Command:
    """Repeat a standard command, with rare others in its place.

    There are `count` slots, of which `fraction` play one of the others.
    """
    _one_of("distribution", distribution, ("even", "random", "semirandom"))
    _one_of("deviants", deviants, ("in_turn", "shuffled"))
    rule = Oddball(float(fraction), distribution, _whole("min_distance", min_distance), deviants)
    return _group("oddball", (standard, *others), count, start_delay, repeat_delay, rule)


def _group(
    play: Literal["sequential", "simultaneous", "oddball"],
    commands: tuple[Command, ...],
    count: int,
    start_delay: float,
    repeat_delay: float,
    rule: Oddball | None = None,
) -> Group:
    delays = _seconds("start_delay", start_delay), _seconds("repeat_delay", repeat_delay)
    return Group(as_commands(commands), play, _whole("count", count), *delays, rule, line=_line())


def _function(given: _Function, suffix: str) -> str:
    is_described = isinstance(given, Mapping | list | tuple)
    return as_text(read_parts(given, suffix)) if is_described else str(given)


def _seconds(name: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
        raise InputError(f"`{name}` must be 0 or more seconds, not {value!r}")
    return float(value)


def _whole(name: str, value: Any) -> int:
    if not (isinstance(value, numbers.Real) and float(value).is_integer()):
        raise InputError(f"`{name}` must be a whole number, not {value!r}; use round()")
    return int(float(value))


def _one_of(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"`{name}` cannot be {value!r}; {nearest(str(value), choices)}")


def _line() -> int | None:
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_globals.get("__name__") != MODULE:
        frame = frame.f_back
    return frame.f_lineno if frame else None
