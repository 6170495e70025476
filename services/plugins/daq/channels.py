"""A board's named channels, read from the rig file's settings. Touches no hardware.

An error begins with the path of its setting, by which its line is found.
"""

import itertools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeVar

from rigbus.bus.description import Range, check_params, describe_method
from rigbus.errors import InputError
from rigbus.waveforms.output import Output
from rigbus.waveforms.waveform import is_number

from .scales import Scale

Made = TypeVar("Made")
Wiring = Literal["default", "rse", "nrse", "differential"]

_DIGITAL = r"port\d+/line\d+"
_LINES = {
    "outputs": (rf"ao\d+|{_DIGITAL}", "ao0 or port0/line0"),
    "inputs": (rf"ai\d+|{_DIGITAL}", "ai0 or port0/line0"),
    "counters": (r"ctr\d+", "ctr0"),
    "triggers": (r"pfi\d+", "PFI0"),
}
_NAME = re.compile(r"\w[\w -]{0,63}")
_OWN_STREAMS = ("inputs", "channels", "segments", "dropped_segments", "sample_clock", "triggers")
_HOSTS_STREAMS = ("commands", "log", "gaps", "clock", "presence")
_FULL_SCALE_V = (-10.0, 10.0)
_SYNC_GAP_S = 2.0


@dataclass(frozen=True)
class Channel:
    """An analog or digital line that is sampled or driven by the clock."""

    name: str
    path: str
    """Where its settings are, as in `outputs.led`."""
    line: str
    limits: tuple[float, float] = (0.0, 1.0)
    unit: str = ""
    scale: Scale = field(default_factory=Scale)
    rest: float = 0.0
    wiring: Wiring = "default"
    pulses: bool = False
    """Each rising edge is recorded."""
    sync_gap_s: float = 0.0
    """The mean time between its sync pulses, if it carries them."""
    background: bool = False
    """Its rest level may be changed by hand."""

    @property
    def digital(self) -> bool:
        return self.line.startswith("port")

    @property
    def bit(self) -> int:
        return int(self.line.rpartition("line")[2])

    @property
    def volts(self) -> tuple[float, float]:
        low, high = sorted(map(self.scale.volts_of, self.limits))
        return low, high

    def as_output(self) -> Output:
        return Output(self.name, *self.limits, self.rest, self.unit, self.digital)


@dataclass(frozen=True)
class Counter:
    """A counter that gives steady pulses for as long as the sample clock runs."""

    name: str
    path: str
    line: str
    rate_hz: float
    duty: float


@dataclass(frozen=True)
class TriggerLine:
    """A line whose edge can start the sample clock."""

    name: str
    path: str
    line: str
    edge: Literal["rising", "falling"]


@dataclass(frozen=True)
class Channels:
    """All the channels of one board, in the order of the rig file."""

    outputs: tuple[Channel, ...]
    inputs: tuple[Channel, ...]
    counters: tuple[Counter, ...]
    triggers: tuple[TriggerLine, ...]

    def of_kind(self, kind: str) -> list[Channel]:
        """Those of one task: `ai`, `ao`, `di` or `do`."""
        listed = self.inputs if kind[1] == "i" else self.outputs
        return [channel for channel in listed if channel.digital == (kind[0] == "d")]

    @property
    def pulse_streams(self) -> list[str]:
        lines = [channel.name for channel in (*self.outputs, *self.inputs) if channel.pulses]
        return [*lines, *(counter.name for counter in self.counters)]


def read_channels(settings: Mapping[str, Any]) -> Channels:
    """Raises InputError for the first channel that is wrong."""
    channels = Channels(
        _read_all(settings, "outputs", _output),
        _read_all(settings, "inputs", _input),
        _read_all(settings, "counters", _counter),
        _read_all(settings, "triggers", _trigger),
    )
    if not (channels.outputs or channels.inputs):
        raise InputError("it has no channel; add `outputs` or `inputs`")
    _check_together(channels)
    return channels


def _read_all(
    settings: Mapping[str, Any], kind: str, make: Callable[..., Made]
) -> tuple[Made, ...]:
    made, (pattern, example) = [], _LINES[kind]
    for name, entry in (settings.get(kind) or {}).items():
        path = f"{kind}.{name}"
        try:
            if not _NAME.fullmatch(name):
                raise InputError("a name is made of letters, digits, _ and -; rename it")
            if not isinstance(entry, Mapping):
                raise InputError(f"write it as a map, such as {{line: {example.split()[0]}}}")
            keys = check_params(describe_method(kind, make), entry)
            line = keys["line"].strip().lower()
            if not re.fullmatch(pattern, line):
                raise InputError(f"'{keys['line']}' is no such line; write it like {example}")
            made.append(make((name, path), **keys | {"line": line}))
        except InputError as error:
            raise InputError(f"`{path}`: " + str(error).removeprefix(f"{kind}: ")) from None
    return tuple(made)


def _output(
    named: tuple[str, str],
    line: str,
    range: list[float] | None = None,
    rest: float = 0.0,
    unit: str | None = None,
    scale: float | None = None,
    offset: float | None = None,
    calibration: list[list[float]] | None = None,
    pulses: bool = False,
    sync: Any = False,
    background: bool = False,
) -> Channel:
    if not isinstance(sync, bool) and not (is_number(sync) and 0.1 <= sync <= 60):
        raise InputError("`sync` must be true, or the mean gap of 0.1 to 60 s between pulses")
    pulses, gap_s = pulses or bool(sync), _SYNC_GAP_S if sync is True else float(sync)
    levels = _levels(line, range, unit, scale, offset, calibration, pulses)
    name, path = named
    channel = Channel(name, path, line, *levels, rest, "default", pulses, gap_s, background)
    low, high = channel.limits
    if calibration and not min(channel.scale.levels) <= low < high <= max(channel.scale.levels):
        raise InputError("its `range` goes past its `calibration`; narrow it, or measure more")
    if not low <= rest <= high or (channel.digital and rest not in (0, 1)):
        takes = "0 or 1" if channel.digital else f"a level from {low:g} to {high:g}"
        raise InputError(f"it cannot rest at {rest:g}; give `rest` {takes}")
    if sync and rest:
        raise InputError("sync pulses rise from 0; remove `rest`")
    return channel


def _input(
    named: tuple[str, str],
    line: str,
    range: list[float] | None = None,
    unit: str | None = None,
    scale: float | None = None,
    offset: float | None = None,
    calibration: list[list[float]] | None = None,
    wiring: Wiring = "default",
    pulses: bool = False,
) -> Channel:
    levels = _levels(line, range, unit, scale, offset, calibration, pulses)
    name, path = named
    return Channel(name, path, line, *levels, wiring=wiring, pulses=pulses)


def _counter(
    named: tuple[str, str],
    line: str,
    rate_hz: Annotated[float, Range(0.05, 5000)],
    duty: Annotated[float, Range(0.001, 0.999)] = 0.5,
) -> Counter:
    return Counter(*named, line, rate_hz, duty)


def _trigger(
    named: tuple[str, str], line: str, edge: Literal["rising", "falling"] = "rising"
) -> TriggerLine:
    return TriggerLine(*named, line.upper(), edge)


def _levels(
    line: str,
    limits: list[float] | None,
    unit: str | None,
    per_volt: float | None,
    offset: float | None,
    table: list[list[float]] | None,
    pulses: bool,
) -> tuple[tuple[float, float], str, Scale]:
    """A channel's limits, unit and scale."""
    is_scaled = (per_volt, offset, table) != (None, None, None)
    if line.startswith("port"):
        if is_scaled or unit or limits not in (None, [0, 1]):
            raise InputError("a digital line is 0 or 1; remove its range, unit and scale")
        return (0.0, 1.0), "", Scale()
    if pulses:
        raise InputError("only a digital line can have `pulses` or `sync`; use a port0 line")
    if table is not None and (per_volt, offset) != (None, None):
        raise InputError("`calibration` takes the place of `scale` and `offset`; keep one")
    if per_volt == 0:
        raise InputError("`scale` cannot be 0; give the units that one volt stands for")
    zero = offset or 0.0
    scale = Scale((zero, zero + (per_volt or 1.0))) if table is None else _calibrated(table)
    if limits is None:
        full = [zero + volts * (per_volt or 1.0) for volts in _FULL_SCALE_V]
        limits = [min(scale.levels), max(scale.levels)] if table else sorted(full)
    if not (len(limits) == 2 and all(map(is_number, limits)) and limits[0] < limits[1]):
        raise InputError("`range` must be the lowest and the highest level, as in [0, 5]")
    return (limits[0], limits[1]), unit or ("" if is_scaled else "V"), scale


def _calibrated(table: list[list[float]]) -> Scale:
    are_pairs = all(isinstance(row, list) and len(row) == 2 for row in table)
    if len(table) < 2 or not are_pairs or not all(map(is_number, itertools.chain(*table))):
        raise InputError("`calibration` must be two or more pairs of [level, volts]")
    levels, volts = zip(*sorted(table), strict=True)
    for column in (levels, volts):
        if list(column) not in (sorted(set(column)), sorted(set(column), reverse=True)):
            raise InputError("its `calibration` turns back or repeats a value; mend those pairs")
    return Scale(levels, volts)


def _check_together(channels: Channels) -> None:
    owners: dict[str, str] = {}
    every: list[Channel | Counter | TriggerLine]
    every = [*channels.outputs, *channels.inputs, *channels.counters, *channels.triggers]
    for each in every:
        if (other := owners.setdefault(each.line, each.path)) != each.path:
            raise InputError(f"`{each.path}`: {other} is on {each.line} too; choose another line")
        streams = channels.pulse_streams
        if each.name in streams and [*streams, *_OWN_STREAMS, *_HOSTS_STREAMS].count(each.name) > 1:
            raise InputError(f"`{each.path}`: another stream has that name; rename it")
    for first, *others in filter(None, map(channels.of_kind, ("di", "do"))):
        port = first.line.partition("/")[0]
        for each in others:
            if not each.line.startswith(f"{port}/"):
                raise InputError(f"`{each.path}`: one clock serves one port; move it to {port}")
