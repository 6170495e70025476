"""The waveform of each type of definition."""

import math
from typing import Any

from rigbus.errors import InputError
from rigbus.parsing.finder import Finder
from rigbus.protocol.stim.definitions import HEAT, TO_THE_END, NamedStimulus
from rigbus.protocol.stim.keys import plain, seconds
from rigbus.protocol.stim.lines import StimFile, quoted
from rigbus.protocol.stim.piezo import Taps

_TEN_VOLT_KEYS = ("PulseAmp", "MaxAmp", "MinAmp")


class Shapes:
    """Gives definitions their lengths and waveforms. Its methods raise InputError."""

    def __init__(self, file: StimFile) -> None:
        self._file, self._finder = file, Finder(file.path.parent)
        self._counts: dict[str, int] = {}

    def length_ms(self, definition: NamedStimulus, rate_hz: float) -> float | None:
        """How long it lasts, or None if it lasts to the trial's end."""
        if definition.type == HEAT:
            return definition.heat.length_ms
        if definition.type == "Piezo":
            return _taps(definition).length_ms
        if "Dur" not in definition.given:
            return 1000 * self._count(definition.text) / rate_hz
        return None if definition.given["Dur"] == TO_THE_END else definition.given["Dur"]

    def waveform(
        self, definition: NamedStimulus, length_ms: float, rate_hz: float
    ) -> dict[str, Any]:
        self._warn(definition)
        values, length_s = definition.values, seconds(length_ms)
        timed = {"duration_s": length_s, "mean": 0.0}
        periodic = timed | {"frequency_hz": values.get("Freq", 0.0)}
        low, high = values.get("MinAmp", 0), values.get("MaxAmp", 0)
        between = {"mean": (high + low) / 2, "amplitude": (high - low) / 2}
        rise_ms, fall_ms = values.get("RampOnDur", 0), values.get("RampOffDur", 0)
        if rise_ms + fall_ms > length_ms:
            needed = plain(rise_ms + fall_ms)
            raise InputError(f"its ramps lie inside `Dur`, and do not fit; it needs `Dur{needed}`")
        ramps = {"rise_s": seconds(rise_ms), "fall_s": seconds(fall_ms)}
        match definition.type:
            case "DigitalPulse":
                return {"shape": "pulse", **timed}
            case "DigitalTrigger":
                return {"shape": "pwm", **periodic}
            case "PWM":
                return {"shape": "pwm", **periodic, **ramps, "duty": values["DC"] / 100}
            case "AnalogPulse":
                base = values["BaseAmp"]
                levels = {"mean": base, "amplitude": values["PulseAmp"] - base}
                return {"shape": "pulse", **timed, **ramps, **levels}
            case "SineWave":
                gain = values["AmpMod"]
                levels = {"mean": values["VerticalShift"] * gain, "amplitude": values["Amp"] * gain}
                return {"shape": "sine", **periodic, **levels, "phase": values["Phase"]}
            case "SquareWave":
                return {"shape": "square", **periodic, **between}
            case "AnalogNoise":
                distribution = "bell" if values["Distr"] else "uniform"
                return {"shape": "noise", **timed, **between, "distribution": distribution}
            case "Arbitrary":
                return self._from_file(definition, length_ms, rate_hz)
            case "Piezo":
                return _taps(definition).waveform(self._file, definition.line)
        assert definition.type == HEAT
        return {"shape": "pulse", **timed, "duration_s": length_s / 2, "tail_s": length_s / 2}

    def _from_file(
        self, definition: NamedStimulus, length_ms: float, rate_hz: float
    ) -> dict[str, Any]:
        params, count = {"shape": "file", "file": definition.text}, self._count(definition.text)
        if definition.values["Interp"]:
            return {**params, "duration_s": seconds(length_ms)}
        if count != (needed := math.floor(length_ms * rate_hz / 1000 + 0.5)):
            raise InputError(
                f"{quoted(definition.text)} has {count:,} numbers, but {plain(length_ms)} ms at "
                f"{rate_hz:g} Hz takes {needed:,}; add `Interp1` to stretch them, or remove `Dur`"
            )
        return params

    def _count(self, written: str) -> int:
        from rigbus.waveforms.value_files import read_values

        if written not in self._counts:
            if (found := self._finder.file(written)) is None:
                raise InputError(f"{quoted(written)} was not found; put it beside the protocol")
            self._counts[written] = len(read_values(found.path))
        return self._counts[written]

    def _warn(self, definition: NamedStimulus) -> None:
        values, warnings = definition.values, []
        for key in _TEN_VOLT_KEYS:
            if key in values and key not in definition.given:
                warnings.append(f"without `{key}` it goes to {values[key]:g} V; state the level")
        if abs(phase := values.get("Phase", 0)) > math.tau:
            degrees = math.degrees(phase) % 360
            warnings.append(
                f"`Phase` is in radians, so {plain(phase)} plays as {degrees:.1f}°; "
                f"for {plain(phase)}° write `Phase{math.radians(phase):.4f}`"
            )
        warnings += (
            f"`{key}` does nothing; remove it" for key in ("PW", "stimNum") if key in values
        )
        for warning in warnings:
            self._file.warn(warning, definition.line)


def _taps(definition: NamedStimulus) -> Taps:
    values = definition.values
    flank_ms = int(values["Ramp"])
    plateau_ms = int(values["Dur"]) - 2 * flank_ms - 1
    return Taps(values["Amp"], plateau_ms, int(values["nStims"]), values["Freq"], flank_ms)
