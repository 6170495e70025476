"""A waveform's parameters, read from the plain data that cues and recordings hold.

Each shape is `mean + amplitude × its curve`, after `pre_s` and before `tail_s` at the mean.
"""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from rigbus.errors import InputError
from rigbus.words import nearest

if TYPE_CHECKING:
    from numpy.typing import NDArray

WAVEFORM = "waveform"
"""The command that plays one. Its parameters are `output` and those of a `Waveform`."""

MAX_PULSES = 1_000_000
MAX_PARTS = 100
DISTRIBUTIONS = ("uniform", "bell")

Values: TypeAlias = "Sequence[float] | NDArray[Any]"


class ShapeKeys(NamedTuple):
    """The parameters that a shape must have, and those that it may have."""

    needed: tuple[str, ...]
    optional: tuple[str, ...] = ()


_PERIODIC = ShapeKeys(("duration_s", "frequency_hz"), ("phase",))
_STEPS = ("width_step_s", "interval_step_s", "amplitude_step")
SHAPES = {
    "constant": ShapeKeys(("duration_s",)),
    "pulse": ShapeKeys(("duration_s",), ("rise_s", "fall_s")),
    "train": ShapeKeys(
        ("width_s",), ("count", "duration_s", "interval_s", "frequency_hz", *_STEPS)
    ),
    "pwm": ShapeKeys(("duration_s", "frequency_hz"), ("duty", "rise_s", "fall_s")),
    "ramp": ShapeKeys(("duration_s",)),
    "sine": _PERIODIC,
    "square": ShapeKeys(_PERIODIC.needed, ("phase", "duty")),
    "sawtooth": _PERIODIC,
    "triangle": _PERIODIC,
    "loom": ShapeKeys(("duration_s", "size_speed_ratio_s")),
    "noise": ShapeKeys(("duration_s",), ("seed", "distribution", "rate_hz")),
    "array": ShapeKeys(("values",), ("duration_s", "rate_hz")),
    "file": ShapeKeys(("file",), ("duration_s", "rate_hz")),
    "sum": ShapeKeys(("parts",), ("duration_s",)),
}
_OF_EVERY_SHAPE = ("shape", "amplitude", "mean", "pre_s", "tail_s", "symphony")
_NOT_NEGATIVE = ("duration_s", "pre_s", "tail_s", "rise_s", "fall_s", "interval_s", "seed")
_POSITIVE = ("frequency_hz", "rate_hz", "width_s", "count", "size_speed_ratio_s")
_LEVELS = ("amplitude", "mean", "amplitude_step", "phase")
_SMALLEST, _LARGEST = 1e-9, 1e7


@dataclass(frozen=True, eq=False)
class Waveform:
    """One stimulus on one output. `read_waveform` makes one."""

    shape: str
    duration_s: float | None = None
    """None if it follows from the pulses, the values or the parts."""
    amplitude: float = 1.0
    mean: float | None = None
    """None means the output's rest level, or 0 where levels are given by values or parts."""
    pre_s: float = 0.0
    tail_s: float = 0.0
    frequency_hz: float = 0.0
    phase: float = 0.0
    """In radians."""
    duty: float = 0.5
    rise_s: float = 0.0
    fall_s: float = 0.0
    count: int = 0
    width_s: float = 0.0
    interval_s: float = 0.0
    width_step_s: float = 0.0
    interval_step_s: float = 0.0
    amplitude_step: float = 0.0
    size_speed_ratio_s: float = 0.0
    """An approaching object's half-width, divided by its speed."""
    seed: int = 0
    distribution: str = "uniform"
    values: Values = ()
    rate_hz: float = 0.0
    """How many values or noise levels there are to a second. 0 means one to a sample."""
    parts: "tuple[Waveform, ...]" = ()
    symphony: bool = False
    """Round each part's length by itself, as Symphony does, and not the time of each edge."""

    def base(self, rest: float) -> float:
        """The level from which the amplitude counts."""
        if self.mean is not None:
            return self.mean
        return 0.0 if self.shape in ("array", "sum") else rest


_TIMES = {f.name.removesuffix("_s"): f.name for f in fields(Waveform) if f.name.endswith("_s")}


def read_waveform(
    params: Mapping[str, Any], load: Callable[[str], Values] | None = None, *, depth: int = 0
) -> Waveform:
    """Check a waveform's parameters. `load` gives a file's values. Raises InputError."""
    params = {key: value for key, value in params.items() if key != "output" or depth}
    shape = params.get("shape")
    if not isinstance(shape, str) or shape not in SHAPES:
        raise InputError(f"there is no shape {shape!r}; {nearest(str(shape), SHAPES)}")
    _check_keys(shape, params)
    given = {key: _checked(key, value) for key, value in params.items()}
    if shape == "file":
        if load is None:
            raise InputError("a file cannot be played here; give its numbers as an `array`")
        given |= {"shape": "array", "values": load(given.pop("file"))}
    if shape == "sum":
        if depth:
            raise InputError("a sum cannot hold a sum; list all the parts in one")
        given["parts"] = tuple(read_waveform(part, load, depth=1) for part in given["parts"])
    if shape == "constant":
        given.setdefault("amplitude", 0.0)
    wave = Waveform(**given)
    if wave.rise_s + wave.fall_s > (wave.duration_s or 0.0) + 1e-9:
        raise InputError("`rise` and `fall` are together longer than `duration`; shorten them")
    return _whole_train(wave, params) if shape == "train" else wave


def as_written(key: str) -> str:
    """A parameter's name in a protocol, where times are in the file's own unit."""
    return key.removesuffix("_s")


def with_time_units(written: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters for keys as a protocol writes them, whose times are seconds already."""
    params = {_TIMES.get(key, key): value for key, value in written.items()}
    if isinstance(parts := params.get("parts"), list):
        params["parts"] = [with_time_units(p) if isinstance(p, Mapping) else p for p in parts]
    return params


def _check_keys(shape: str, params: Mapping[str, Any]) -> None:
    needed, optional = SHAPES[shape]
    known = (*needed, *optional, *_OF_EVERY_SHAPE)
    if bare := sorted(params.keys() & _TIMES.keys()):
        raise InputError(
            f"a plugin call gives `{bare[0]}` as `{_TIMES[bare[0]]}`; rename it, or write the "
            "command as a waveform"
        )
    faults = [f"a {shape} needs `{as_written(key)}`; add it" for key in needed if key not in params]
    for key in params.keys() - set(known):
        remedy = nearest(as_written(key), map(as_written, known))
        faults.append(f"a {shape} has no `{as_written(key)}`; {remedy}")
    if faults:
        raise InputError("; ".join(sorted(faults)))


def _checked(key: str, value: Any) -> Any:
    def refuse(wanted: str) -> InputError:
        return InputError(f"`{as_written(key)}` must be {wanted}, not {value!r:.40}")

    if key in ("shape", "file", "distribution", "symphony"):
        if not isinstance(value, bool if key == "symphony" else str):
            raise refuse("true or false" if key == "symphony" else "text")
        if key == "distribution" and value not in DISTRIBUTIONS:
            raise refuse(" or ".join(DISTRIBUTIONS))
        return value
    if key == "values":
        if not (isinstance(value, list | tuple) and value and all(map(is_number, value))):
            raise refuse("a list of numbers")
        return value
    if key == "parts":
        is_list = isinstance(value, list | tuple) and 0 < len(value) <= MAX_PARTS
        if not (is_list and all(isinstance(part, Mapping) for part in value)):
            raise refuse(f"a list of 1 to {MAX_PARTS} waveforms")
        return value
    is_whole = key in ("count", "seed")
    if not is_number(value) or (is_whole and value != int(value)):
        raise refuse("a whole number" if is_whole else "a number")
    if (key in _POSITIVE and value <= 0) or (key in _NOT_NEGATIVE and value < 0):
        raise refuse("above 0" if key in _POSITIVE else "0 or more")
    if key != "seed" and not (value == 0 or _SMALLEST <= abs(value) <= _LARGEST or key in _LEVELS):
        raise refuse(f"from {_SMALLEST:g} to {_LARGEST:g} in size")
    if key == "duty" and not 0 <= value <= 1:
        raise refuse("a share from 0 to 1")
    return int(value) if is_whole else float(value)


def is_number(value: Any) -> bool:
    """Whether it is a finite number, and no flag."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _whole_train(train: Waveform, params: Mapping[str, Any]) -> Waveform:
    """A train with its `count` and `interval_s`, whichever way it was written."""
    for one, other in (("count", "duration_s"), ("interval_s", "frequency_hz")):
        if (one in params) == (other in params) and (train.count != 1 or one in params):
            raise InputError(
                f"a train takes `{as_written(one)}` or `{as_written(other)}`; give one of the two"
            )
    if train.frequency_hz:
        train = replace(train, interval_s=1 / train.frequency_hz - train.width_s)
        if train.interval_s < 0:
            raise InputError("the pulses are wider than their period; lower `width`")
    if train.duration_s is not None:
        if params.keys() & set(_STEPS[:2]):
            raise InputError("a train whose times grow needs a `count`, and no `duration`")
        periods = train.duration_s / (train.width_s + train.interval_s)
        train = replace(train, count=max(math.ceil(min(periods, 2 * MAX_PULSES) - 1e-9), 1))
    if train.count > MAX_PULSES:
        raise InputError(f"a train has at most {MAX_PULSES:,} pulses; use `pwm` for more")
    last_width_s = train.width_s + (train.count - 1) * train.width_step_s
    if last_width_s <= 0 or train.interval_s + max(train.count - 2, 0) * train.interval_step_s < 0:
        raise InputError("the train's steps make a time negative; make them smaller")
    return train
