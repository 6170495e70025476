"""What is connected to the board: the rig file's names, its wires, and pulses from outside."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from rigbus.bus.description import Range
from rigbus.errors import InputError
from rigbus.words import nearest

from .models import BoardModel
from .span import HIGH_VOLTS, THRESHOLD_VOLTS, DividedClock, SignalSpan, Times, Volts

_PULSE_NS = 10_000_000
_NOISE_SAMPLES = 1 << 16


@dataclass(frozen=True)
class DaqSimOptions:
    """The `sim` options of a DAQ."""

    model: Literal[
        "PCIe-6363", "PCIe-6323", "PCI-6229", "USB-6001", "PCIe-6738", "NI 9263", "NI 9401"
    ] = "PCIe-6363"
    wires: Mapping[str, str] | None = None
    lag: bool = False
    noise_volts: Annotated[float, Range(0, 10)] = 0.0
    unwired_noise_volts: Annotated[float, Range(0, 10)] = 0.001
    drift_ppm: Annotated[float, Range(-10_000, 10_000)] = 0.0
    auto_trigger: bool = True
    trigger_after_s: Annotated[float, Range(0, 86_400)] = 0.2
    pulses_hz: Mapping[str, float] | None = None


class BoardWiring:
    """Says what each input line sees."""

    def __init__(
        self, settings: Mapping[str, Any], options: DaqSimOptions, model: BoardModel, now_ns: int
    ) -> None:
        self._options, self._model = options, model
        self.outputs = self._named(settings, "outputs", "counters")
        self.inputs = self._named(settings, "inputs", "triggers")
        self._sources = {
            _find(self.inputs, name, "wires", "input or trigger"): _find(
                self.outputs, source, "wires", "output or counter"
            )
            for name, source in (options.wires or {}).items()
        }
        self._periodic_hz: dict[str, float] = {}
        for name, rate_hz in (options.pulses_hz or {}).items():
            line = _find(self.inputs, name, "pulses_hz", "input or trigger")
            if not isinstance(rate_hz, int | float) or not 0 < rate_hz <= 1e4:
                raise InputError(f"sim.pulses_hz: give '{name}' a rate above 0, up to 10000")
            if line in self._sources:
                raise InputError(f"sim.pulses_hz: '{name}' also has a wire; remove one of them")
            self._periodic_hz[line] = rate_hz
        self._pulses: dict[str, list[int]] = {}
        self.restart(now_ns, speed=1.0, seed=0)

    def restart(self, now_ns: int, speed: float, seed: int) -> None:
        self.speed, self._origin_ns = speed, now_ns
        self._random = np.random.default_rng(seed)
        self._noise = self._random.standard_normal(_NOISE_SAMPLES)

    def source(self, line: str) -> str:
        """The line whose volts this one sees."""
        return self._sources.get(line, line)

    def pulse(self, line: str, at_ns: int) -> None:
        """Send one pulse from outside."""
        if line in self._sources or line in self._periodic_hz:
            raise InputError(f"{line} is already driven, by sim.wires or sim.pulses_hz")
        self._pulses[line] = sorted([*self._pulses.get(line, []), at_ns])

    def armed(self, line: str, now_ns: int) -> int | None:
        """When an edge should come by itself to a trigger line that was armed now, if ever."""
        if self._options.auto_trigger and line not in {*self._sources, *self._periodic_hz}:
            return now_ns + 1 + round(self._options.trigger_after_s * 1e9 / self.speed)
        return None

    def is_idle(self) -> bool:
        return not self._pulses

    def drive(self, span: SignalSpan) -> None:
        """Put the pulses from outside on their lines."""
        width_ns = max(1, round(_PULSE_NS / self.speed))
        for line, starts in list(self._pulses.items()):
            _drive_pulses(span, line, np.array(starts), width_ns)
            self._pulses[line] = [at for at in starts if at + width_ns > span.end_ns]
            if not self._pulses[line]:
                del self._pulses[line]
        for line, rate_hz in self._periodic_hz.items():
            clock = DividedClock(self._origin_ns, 1e9 / rate_hz / self.speed, 1, offset=1)
            starts_ns = clock.times(
                max(0, clock.count(span.start_ns) - 1), clock.count(span.end_ns)
            )
            _drive_pulses(span, line, starts_ns, min(width_ns, max(1, round(clock.tick_ns / 2))))

    def read(self, span: SignalSpan, line: str, times: Times) -> Volts:
        """What an input sees at these times: volts, or 0 and 1 on a digital line."""
        wired = line in self._sources
        volts = span.sample(self.source(line), times, late=wired and self._options.lag)
        if not line.startswith("ai"):
            return (volts > THRESHOLD_VOLTS).astype(np.float64)
        if noise := self._options.noise_volts if wired else self._options.unwired_noise_volts:
            # Stretches of one table cost far less than fresh numbers.
            start = self._random.integers(_NOISE_SAMPLES // 2)
            stretch = self._noise[start : start + len(times)]
            volts += noise * np.resize(stretch, len(times))
        return volts

    def _named(self, settings: Mapping[str, Any], *groups: str) -> dict[str, str]:
        return {
            name: self._model.pin(str(channel.get("line", "")))
            for group in groups
            for name, channel in (settings.get(group) or {}).items()
            if isinstance(channel, Mapping)
        }


def _find(lines: Mapping[str, str], name: object, option: str, what: str) -> str:
    if str(name) not in lines:
        raise InputError(f"sim.{option}: there is no {what} '{name}'; {nearest(str(name), lines)}")
    return lines[str(name)]


def _drive_pulses(span: SignalSpan, line: str, starts: Times, width_ns: int) -> None:
    times = np.unique(np.concatenate([[span.start_ns + 1], starts, starts + width_ns]))
    times = times[(times > span.start_ns) & (times <= span.end_ns)].astype(np.int64)
    begun, ended = (np.searchsorted(at, times, "right") for at in (starts, starts + width_ns))
    span.drive(line, times, np.where(begun > ended, HIGH_VOLTS, 0.0))
