"""Making a position or an analog function from its description, with the waveform renderer."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rigbus.arena.functions import AO_RATE_HZ, MOST_VOLTS, POSITION_RATE_HZ
from rigbus.errors import InputError
from rigbus.stimuli.function_grammar import Parts, read_parts
from rigbus.stimuli.pattern_plan import PatternPlan
from rigbus.waveforms.limits import check_resolution
from rigbus.waveforms.render import Floats, PlacedWaveform, nearest_sample
from rigbus.waveforms.value_files import read_values
from rigbus.waveforms.waveform import Values, Waveform, read_waveform

_LONGEST_S = 3600
_DUST = 1e-6
_SUFFIXES = {"position": ".pfn", "analog": ".afn"}


def make_function(
    kind: Literal["position", "analog"], *parts: Mapping[str, Any], levels: int = 16
) -> NDArray[Any]:
    """Render waveforms, one after another, as frames or volts for `write_function`.

    levels: those of the pattern, which set a position function's rate.
    """
    if kind not in _SUFFIXES:
        raise InputError(f"a function's kind is 'position' or 'analog', not {kind!r}")
    return FunctionPlan(read_parts(parts, _SUFFIXES[kind]), _SUFFIXES[kind], levels).values()


@dataclass(frozen=True)
class FunctionPlan:
    """A function's parts, with all else that its samples depend on."""

    parts: Parts
    suffix: str
    levels: int = 16
    pattern: PatternPlan | None = None
    """What gives degrees their frames."""
    least_s: float = 0.0
    """An analog function is made up to this length with 0 V."""
    load: Callable[[str], Values] = lambda written: read_values(Path(written))

    @property
    def rate_hz(self) -> int:
        if self.levels not in POSITION_RATE_HZ:
            raise InputError(f"a pattern has 2 or 16 levels, not {self.levels}")
        return AO_RATE_HZ if self.suffix == ".afn" else POSITION_RATE_HZ[self.levels]

    def values(self) -> NDArray[Any]:
        """Its frames or volts. Raises InputError."""
        if self.suffix == ".pfn":
            return np.concatenate([self._frames(*part) for part in self._placed()])
        volts = np.concatenate([_samples(placed) for placed, _ in self._placed()])
        if abs(peak := volts[np.argmax(np.abs(volts))]) > MOST_VOLTS + _DUST:
            raise InputError(
                f"the function reaches {peak:g} V, but the nearest that an analog output gives is "
                f"{math.copysign(MOST_VOLTS, peak):g} V; change `amplitude` or `mean`"
            )
        _check_length(self.least_s)
        rest = max(nearest_sample(self.least_s, self.rate_hz) - len(volts), 0)
        return np.pad(volts.clip(-MOST_VOLTS, MOST_VOLTS), (0, rest))

    def warnings(self) -> Iterator[str]:
        """Name each smooth motion that is too fast for every frame to be shown."""
        for placed, in_degrees in self._placed() if self.suffix == ".pfn" else ():
            unit, frame = ("degrees", abs(self._scale().step)) if in_degrees else ("frames", 1.0)
            if (speed := _top_speed(placed.wave)) > self.rate_hz * frame * (1 + _DUST):
                yield (
                    f"the {placed.wave.shape} reaches {speed:.4g} {unit} a second, so it skips "
                    f"frames; the nearest that shows each is {self.rate_hz * frame:.4g}, or use a "
                    "pattern with larger steps"
                )

    def _placed(self) -> Iterator[tuple[PlacedWaveform, bool]]:
        """Each part at its onset, and whether it is in degrees."""
        onset_s = 0.0
        is_slow = self.rate_hz < POSITION_RATE_HZ[2]
        for part in self.parts:
            params = dict(part)
            in_degrees = params.pop("unit", None) == "degrees"
            if in_degrees and params.get("shape") == "loom":
                params.setdefault("amplitude", 180)
            placed = PlacedWaveform(read_waveform(params, self.load), self.rate_hz, onset_s)
            check_resolution(placed, ", or use a pattern of 2 levels" if is_slow else "")
            _check_length(onset_s := onset_s + placed.length_s)
            yield placed, in_degrees

    def _frames(self, placed: PlacedWaveform, in_degrees: bool) -> NDArray[np.int64]:
        levels = _samples(placed)
        if not in_degrees:
            frames = _rounded(levels)
            if frames.min() < 0:
                raise InputError(
                    f"the {placed.wave.shape} goes down to frame {frames.min()}, but frames count "
                    "from 0; raise its `mean`"
                )
            return frames
        pattern = self._scale()
        frames = _rounded((levels - pattern.start) / pattern.step)
        if pattern.loops:
            return frames % pattern.frames
        inside = frames.clip(0, pattern.frames - 1)
        if placed.wave.shape != "loom" and (inside != frames).any():
            raise InputError(
                f"the {placed.wave.shape} covers {levels.min():.4g} to {levels.max():.4g} degrees, "
                f"but the {pattern.shape} goes from {pattern.start:g} to "
                f"{pattern.position(pattern.frames - 1):g}; change its `start` and `end`"
            )
        return inside

    def _scale(self) -> PatternPlan:
        if self.pattern is None or not self.pattern.step:
            raise InputError(
                "`unit: degrees` needs a moving pattern that is described in the same display; "
                "count in frames instead"
            )
        return self.pattern


def _samples(placed: PlacedWaveform) -> Floats:
    return placed.samples(placed.first, placed.end)


def _rounded(frames: Floats) -> NDArray[np.int64]:
    return np.asarray(np.floor(frames.clip(-(2**31), 2**31) + (0.5 + _DUST)), np.int64)


def _check_length(length_s: float) -> None:
    if length_s > _LONGEST_S:
        raise InputError(f"a function lasts at most {_LONGEST_S} s, not {length_s:g}; shorten it")


def _top_speed(wave: Waveform) -> float:
    """The steepest slope of a shape that is meant to be smooth, and 0 for any other."""
    if wave.shape == "ramp" and wave.duration_s:
        return abs(wave.amplitude) / wave.duration_s
    steepness = {"sine": math.tau, "triangle": 4, "sawtooth": 2}.get(wave.shape, 0)
    return abs(wave.amplitude) * wave.frequency_hz * steepness
