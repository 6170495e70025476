"""Whether an output can play a waveform: its levels, and whether each phase gets a sample."""

from collections.abc import Iterator

import numpy as np

from rigbus.errors import InputError
from rigbus.waveforms.output import Output
from rigbus.waveforms.render import Floats, PlacedWaveform, nearest_sample
from rigbus.waveforms.waveform import Waveform

_BLOCK = 1 << 18
_MOST_RENDERED = 1 << 27
_ROUNDING = 1e-9
_BOTH_WAYS = ("sine", "square", "sawtooth", "triangle", "noise")
_IN_STEPS = ("constant", "pulse", "train", "pwm", "square")


def check_playable(wave: Waveform, output: Output, rate_hz: float) -> None:
    """Raise InputError unless the output can play the waveform, wherever in a trial it begins."""
    placed = PlacedWaveform(wave, rate_hz, 0.0, output.rest)
    check_resolution(placed, ", or raise the device's `rate_hz`")
    if _surely_fits(placed, output):
        return
    for levels in _blocks(placed):
        if len(wrong := _misfits(levels, output)):
            raise InputError(_misfit_in_words(float(wrong[np.argmax(np.abs(wrong))]), output))


def check_resolution(placed: PlacedWaveform, or_else: str) -> None:
    """Raise InputError if it is too fast for its clock. `or_else` is a second remedy."""
    wave, rate_hz = placed.wave, placed.rate_hz
    if wave.shape != "train" and wave.frequency_hz > rate_hz / 2:
        raise InputError(
            f"{wave.frequency_hz:g} Hz is more than {rate_hz:g} samples a second can carry; "
            f"use at most {rate_hz / 2:g} Hz{or_else}"
        )
    for what, length_s in _phases(wave):
        samples = nearest_sample(length_s, rate_hz) if wave.symphony else length_s * rate_hz
        if samples < 1 - _ROUNDING:
            raise InputError(
                f"{what} lasts {length_s * 1e3:g} ms, and so may round to nothing at {rate_hz:g} "
                f"Hz; make it at least {1e3 / rate_hz:g} ms{or_else}"
            )
    for part in placed.parts:
        check_resolution(part, or_else)


def _phases(wave: Waveform) -> Iterator[tuple[str, float]]:
    """Each stretch that must not vanish, with its length."""
    if wave.duration_s is not None:
        yield f"the {wave.shape}", wave.duration_s
    if wave.shape == "train":
        yield "a pulse", wave.width_s + min((wave.count - 1) * wave.width_step_s, 0.0)
        if wave.count > 1 and wave.interval_s > _ROUNDING:
            least_s = wave.interval_s + min((wave.count - 2) * wave.interval_step_s, 0.0)
            yield "the time between two pulses", least_s
    elif wave.shape in ("pwm", "square") and 0 < wave.duty < 1:
        yield "the high part of a period", wave.duty / wave.frequency_hz
        yield "the low part of a period", (1 - wave.duty) / wave.frequency_hz
    elif wave.shape == "array" and wave.rate_hz:
        yield "each value", 1 / wave.rate_hz


def _surely_fits(placed: PlacedWaveform, output: Output) -> bool:
    """Whether it fits by its parameters alone, which spares rendering a long one."""
    wave = placed.wave
    is_sloped = wave.shape == "pulse" and (wave.rise_s or wave.fall_s)
    has_two_levels = wave.shape in _IN_STEPS and not (wave.amplitude_step or is_sloped)
    if output.digital and (not has_two_levels or (wave.symphony and wave.shape == "square")):
        return False
    return not len(_misfits(_extremes(placed), output))


def _extremes(placed: PlacedWaveform) -> Floats:
    """Levels between which all of its samples lie."""
    wave = placed.wave
    heights = [-1.0, 1.0] if wave.shape in _BOTH_WAYS else [0.0, 1.0]
    if wave.shape == "array":
        heights = [placed.values.min(), placed.values.max()]
    elif wave.shape == "sum":
        parts = [np.append(_extremes(part), 0.0) for part in placed.parts]
        heights = [sum(part.min() for part in parts), sum(part.max() for part in parts)]
    offsets = [wave.amplitude * height for height in heights]
    offsets += [0.0] if wave.pre_s or wave.tail_s else []
    if wave.shape == "train":
        offsets.append(wave.amplitude + (wave.count - 1) * wave.amplitude_step)
    return np.array([placed.base + offset for offset in offsets])


def _blocks(placed: PlacedWaveform) -> Iterator[Floats]:
    if placed.wave.shape == "noise" or placed.end > _MOST_RENDERED:
        # Another seed would give other samples, and a very long one cannot all be looked at.
        extremes = _extremes(placed)
        yield np.append(extremes, np.linspace(extremes.min(), extremes.max(), 4))
    elif any(part.wave.shape == "noise" for part in placed.parts):
        yield _extremes(placed)
    for first in range(0, min(placed.end, _MOST_RENDERED), _BLOCK):
        yield placed.samples(first, min(first + _BLOCK, placed.end))


def _misfits(levels: Floats, output: Output) -> Floats:
    if output.digital:
        return np.asarray(levels[(levels != 0) & (levels != 1)])
    slack = _ROUNDING * (output.maximum - output.minimum)
    return levels[~((levels >= output.minimum - slack) & (levels <= output.maximum + slack))]


def _misfit_in_words(level: float, output: Output) -> str:
    if output.digital:
        return (
            f"'{output.name}' is digital, and cannot be {level:g}; "
            "use a pulse, a train or pwm between 0 and 1"
        )
    unit = f" {output.unit}".rstrip()
    return (
        f"it reaches {level:g}{unit}, but '{output.name}' takes {output.minimum:g} to "
        f"{output.maximum:g}{unit}; change `amplitude` or `mean`"
    )
