"""The keys of a waveform, and the parameters that they stand for."""

from collections.abc import Callable
from typing import Any

from rigbus.parsing.forms import Fields, Form, Key, ListOf, plain
from rigbus.parsing.scalars import COUNT, FLAG, NUMBER, PATH, Choice, Number
from rigbus.waveforms.waveform import DISTRIBUTIONS, SHAPES

_TIME = Number(0, 100_000_000)
_TIMES = {
    "duration": Key(_TIME, "How long the shape itself lasts."),
    "pre": Key(_TIME, "Time at the mean before it."),
    "tail": Key(_TIME, "Time at the mean after it."),
    "rise": Key(_TIME, "pulse, pwm: how long it takes to come on."),
    "fall": Key(_TIME, "pulse, pwm: how long it takes to go off."),
    "width": Key(_TIME, "train: the length of a pulse."),
    "interval": Key(_TIME, "train: from the end of a pulse to the next."),
    "size_speed_ratio": Key(_TIME, "loom: the object's half-width, divided by its speed."),
    "width_step": Key(NUMBER, "train: added to the width after each pulse."),
    "interval_step": Key(NUMBER, "train: added to the interval after each pulse."),
}
_PART_KEYS = {
    "shape": Key(Choice(*SHAPES), required=True),
    **_TIMES,
    "amplitude": Key(NUMBER, "From the mean to the peak, in the output's unit. 1 by default."),
    "mean": Key(NUMBER, "The level from which the amplitude counts. By default the rest level."),
    "frequency_hz": Key(NUMBER, also=("frequency",)),
    "phase": Key(NUMBER, "In radians."),
    "duty": Key(Number(0, 1), "pwm, square: the share of each period that is high."),
    "count": Key(COUNT, "train: how many pulses."),
    "amplitude_step": Key(NUMBER, "train: added to the amplitude after each pulse."),
    "seed": Key(Number(0, whole=True), "noise: by default it follows from the run's seed."),
    "distribution": Key(Choice(*DISTRIBUTIONS), "noise."),
    "values": Key(ListOf(NUMBER, "value", filled=True), "array."),
    "file": Key(PATH, "file: one row or column of numbers, as text or .npy."),
    "rate_hz": Key(NUMBER, "array, file, noise: values a second. By default one a sample."),
    "symphony": Key(FLAG, "Round each part's length by itself, as Symphony does."),
}
_PART = Form(
    "part of a sum", _PART_KEYS, {"output": "the sum names the output; remove this"}, strict=True
)
WAVEFORM_KEYS = _PART_KEYS | {"parts": Key(ListOf(_PART, "part", filled=True), "sum.")}


def waveform_params(fields: Fields, seconds: Callable[[Fields, str], float]) -> dict[str, Any]:
    """The parameters for a waveform's keys. `seconds` reads a time in the file's own unit."""
    params = plain(fields.pick(*(WAVEFORM_KEYS.keys() - _TIMES.keys())))
    params |= {f"{key}_s": seconds(fields, key) for key in _TIMES if key in fields}
    if "parts" in fields:
        params["parts"] = [waveform_params(part, seconds) for part in fields["parts"]]
    return dict(sorted(params.items()))
