"""Waveforms with the samples that Symphony's generators and StimControl's types must give."""

import math

import numpy as np


def runs(*pairs):
    return np.concatenate([np.full(count, float(level)) for count, level in pairs])


def digits(text):
    return np.array(text.split(), float)


_FRAME = {"pre_s": 0.05, "duration_s": 0.4302, "tail_s": 0.07, "amplitude": 100, "mean": -60}
_PULSE, _RAMP = {"shape": "pulse", **_FRAME}, {"shape": "ramp", **_FRAME}
_RAMP_SAMPLES = np.r_[runs((5, -60)), -60 + 100 * np.arange(43) / 42, runs((7, -60))]
_PULSE_SAMPLES = runs((5, -60), (43, 40), (7, -60))
_WAVE = {"pre_s": 0.0512, "duration_s": 0.3, "tail_s": 0.025, "amplitude": 140, "mean": -30}
_WAVE |= {"frequency_hz": 10, "phase": math.pi / 2}
_TRAIN = {"shape": "train", "pre_s": 0.05, "width_s": 0.1, "interval_s": 0.02, "tail_s": 0.07}
_TRAIN |= {"amplitude": 120, "mean": -30, "count": 3, "symphony": True}
_TRAIN |= {"width_step_s": 0.001, "interval_step_s": 0.002, "amplitude_step": 3}


def _square(*counts):
    return runs((10, -30), *zip(counts, [110, -170] * 4, strict=False), (5, -30))


SYMPHONY = {
    "pulse": (100, _PULSE, _PULSE_SAMPLES),
    "ramp": (100, _RAMP, _RAMP_SAMPLES),
    "sum": (
        100,
        {"shape": "sum", "parts": [_PULSE, _RAMP, _RAMP]},
        _PULSE_SAMPLES + 2 * _RAMP_SAMPLES,
    ),
    "train": (
        200,
        _TRAIN,
        runs((10, -30), (20, 90), (4, -30), (20, 93), (4, -30), (20, 96), (14, -30)),
    ),
    "sine": (
        200,
        {"shape": "sine", **_WAVE},
        np.r_[runs((10, -30)), -30 + 140 * np.cos(math.pi * np.arange(60) / 10), runs((5, -30))],
    ),
    "square": (
        200,
        {"shape": "square", **_WAVE, "symphony": True},
        _square(6, 10, 10, 10, 10, 10, 4),
    ),
    "exact square": (200, {"shape": "square", **_WAVE}, _square(5, 10, 10, 10, 10, 10, 5)),
    "constant": (100, {"shape": "constant", "duration_s": 3.1, "mean": -60}, runs((310, -60))),
    "array": (
        200,
        {"shape": "array", "values": [n / 5 for n in range(501)]},
        np.arange(501) / 5,
    ),
    "half samples": (
        1000,
        {"shape": "pulse", "pre_s": 25e-4, "duration_s": 5e-4, "tail_s": 15e-4, "symphony": True},
        digits("0 0 0 1 0 0"),
    ),
}
"""By name: the rate, the parameters and the samples."""


def _pwm(frequency_hz, duration_ms, **more):
    return {"shape": "pwm", "frequency_hz": frequency_hz, "duration_s": duration_ms / 1000, **more}


_SLOPED = {"shape": "pulse", "duration_s": 0.009, "rise_s": 0.003, "fall_s": 0.004}
_PERIODS = {"duration_s": 0.008, "amplitude": 2}
_BELL = [math.exp(-x * x / 18) / 2 for x in (3, 2, 1, 0, 0, 0, 0, 1, 2, 3)]
_WIDTHS = (2, 4, 6, 6, 4, 2)

STIMCONTROL = {
    1: ({"shape": "pulse", "duration_s": 0.003}, digits("1 1 1")),
    2: ({"shape": "pulse", "pre_s": 0.008, "duration_s": 0.002}, runs((8, 0), (2, 1))),
    3: (_pwm(250, 8), digits("1 1 0 0 1 1 0 0")),
    4: (_pwm(200, 6), digits("1 1 1 0 0 1")),
    5: (_pwm(500, 8), digits("1 0 1 0 1 0 1 0")),
    6: (_pwm(200, 10, duty=0.4), digits("1 1 0 0 0 1 1 0 0 0")),
    7: (_pwm(200, 10, duty=0), runs((10, 0))),
    8: ({**_SLOPED, "mean": 1, "amplitude": 3}, digits("1 2.5 4 4 4 4 3 2 1")),
    9: ({"shape": "pulse", "duration_s": 0.01, "amplitude": 4}, runs((10, 4))),
    10: (
        {"shape": "sine", "frequency_hz": 125, **_PERIODS},
        2 * np.sin(np.arange(8) * math.pi / 4),
    ),
    11: (
        {"shape": "square", "frequency_hz": 250, "mean": 1, **_PERIODS},
        digits("3 3 -1 -1 3 3 -1 -1"),
    ),
    12: ({"shape": "array", "values": [0, 4, 2], "duration_s": 0.005}, digits("0 2 4 3 2")),
    13: ({"shape": "array", "values": _BELL}, np.array(_BELL)),
    14: ({"shape": "pulse", "duration_s": 0.005, "tail_s": 0.005}, runs((5, 1), (5, 0))),
    15: (
        {"shape": "train", "count": 4, "width_s": 0.0015, "interval_s": 0.001},
        digits("1 1 0 1 0 1 1 0 1"),
    ),
    16: (
        _pwm(100, 60, duty=0.6, rise_s=0.02, fall_s=0.02),
        np.concatenate([runs((width, 1), (10 - width, 0)) for width in _WIDTHS]),
    ),
    17: (
        _pwm(20, 2000, duty=0.2, rise_s=0.7),
        np.ravel([np.arange(50) < min(round(10 * j / 15), 10) for j in range(1, 41)]) * 1.0,
    ),
    18: (_pwm(20, 7000), np.tile(runs((25, 1), (25, 0)), 140)),
    19: (_pwm(60, 60000), np.tile(runs((8, 1), (9, 0), (8, 1), (8, 0), (9, 1), (8, 0)), 1200)),
    20: ({"shape": "constant", "pre_s": 0.1, "duration_s": 0.7, "mean": 1}, runs((800, 1))),
}
"""By number: the parameters, and the samples at 1000 Hz."""

VECTORS = SYMPHONY | {f"example {n}": (1000, *each) for n, each in STIMCONTROL.items()}
