"""What a program has asked of a task, and whether this board can do it."""

import math
from dataclasses import dataclass, field

from nidaqmx.constants import TerminalConfiguration
from nidaqmx.error_codes import DAQmxErrors as Code

from .models import BoardModel
from .refusal import DaqmxRefusal


@dataclass
class TaskChannel:
    """One analog line, one counter, or digital lines that are read or written as a word."""

    name: str
    lines: list[str]
    lowest: float = 0.0
    highest: float = 0.0
    wiring_mode: int = TerminalConfiguration.DEFAULT.value


@dataclass
class PulseSetup:
    """The train that a counter is to make."""

    frequency_hz: float
    duty: float
    delay_s: float
    idles_high: bool


@dataclass
class TaskSetup:
    """A task's settings. Terminals are named without the board, as `ai/SampleClock`."""

    model: BoardModel
    kind: str = ""
    channels: list[TaskChannel] = field(default_factory=list)
    timed: bool = False
    continuous: bool = False
    samples: int = 1000
    asked_hz: float = 1000.0
    clock: str = ""
    trigger: str = ""
    rising: bool = True
    buffer_size: int | None = None
    regenerates: bool = True
    pulses: PulseSetup | None = None

    @property
    def lines(self) -> list[str]:
        return [line for channel in self.channels for line in channel.lines]

    @property
    def divisor(self) -> int:
        """Ticks of the timebase to a sample, or to a counter's period."""
        if self.pulses:
            return round(self.model.counter_timebase_hz / self.pulses.frequency_hz)
        ticks = self.model.timebase_hz / self.asked_hz
        return math.floor(ticks + 1e-6) if self.kind == "ai" else round(ticks)

    @property
    def rate_hz(self) -> float:
        """The rate that the board gives. It must take a borrowed clock's on trust."""
        if self.pulses:
            return self.model.counter_timebase_hz / self.divisor
        return self.asked_hz if self.clock else self.model.timebase_hz / self.divisor

    @property
    def input_buffer_size(self) -> int:
        if self.buffer_size is not None:
            return self.buffer_size
        if not self.continuous:
            return self.samples
        floors = ((100, 1000), (10_000, 10_000), (1e6, 100_000), (math.inf, 1_000_000))
        return max(self.samples, next(size for up_to, size in floors if self.asked_hz <= up_to))

    def verify(self) -> None:
        if not self.channels:
            raise DaqmxRefusal(Code.CAN_NOT_PERFORM_OP_WHEN_NO_CHANS_IN_TASK, "no channels")
        if self.kind in ("ai", "ao"):
            self._verify_ranges()
        if self.pulses:
            self._verify_pulses(self.pulses)
        elif self.timed:
            self._verify_clock()
        if self.trigger:
            self._verify_trigger()

    def _verify_ranges(self) -> None:
        widest = max(self.model.ai_ranges if self.kind == "ai" else self.model.ao_ranges)
        for channel in self.channels:
            if not -widest <= channel.lowest < channel.highest <= widest:
                reason = f"{channel.name} cannot span {channel.lowest} to {channel.highest} V"
                raise DaqmxRefusal(Code.INVALID_ATTRIBUTE_VALUE, reason)
            if channel.wiring_mode != TerminalConfiguration.DEFAULT.value:
                mode = TerminalConfiguration(channel.wiring_mode)
                if mode not in self.model.wiring_modes(channel.lines[0]):
                    reason = f"{channel.name} cannot be wired as {mode.name}"
                    raise DaqmxRefusal(Code.INVALID_ATTRIBUTE_VALUE, reason)

    def _verify_pulses(self, pulses: PulseSetup) -> None:
        ticks = self.divisor if pulses.frequency_hz > 0 else 0
        high = round(ticks * pulses.duty)
        if min(high, ticks - high) < 2 or pulses.delay_s < 0:
            reason = f"no counter makes {pulses.frequency_hz} Hz at a duty cycle of {pulses.duty}"
            raise DaqmxRefusal(Code.INVALID_ATTRIBUTE_VALUE, reason)

    def _verify_clock(self) -> None:
        model, count = self.model, len(self.channels)
        if static := [line for line in self.lines if not model.can_clock(line)]:
            raise DaqmxRefusal(Code.INVALID_ATTRIBUTE_VALUE, f"{static[0]} has no sample clock")
        fastest = {"ai": model.ai_single_hz, "ao": model.ao_hz}.get(self.kind, model.digital_hz)
        if not 0 < self.asked_hz <= (fastest or 0):
            reason = f"the rate is {self.asked_hz} Hz, and the most is {fastest}"
            raise DaqmxRefusal(Code.INVALID_ATTRIBUTE_VALUE, reason)
        if self.kind == "ai" and count > 1 and self.asked_hz * count > model.ai_total_hz:
            reason = f"{count} inputs can be read at {model.ai_total_hz / count} Hz at most"
            raise DaqmxRefusal(Code.SAMPLE_RATE_NUM_CHANS_CONVERT_PERIOD_COMBO, reason)
        if not self.continuous and self.samples < 2:
            raise DaqmxRefusal(Code.INVALID_ATTRIBUTE_VALUE, "a finite task has 2 samples or more")
        if self.clock:
            self._verify_route(self.clock, outside=model.shares_signals)
        elif self.kind in ("di", "do") and not model.digital_timing:
            reason = "this board's digital lines have no clock of their own"
            raise DaqmxRefusal(Code.EXT_SAMP_CLK_SRC_NOT_SPECIFIED, reason)

    def _verify_trigger(self) -> None:
        if self.kind in ("di", "do") and not self.model.digital_timing:
            reason = "this board's digital lines have no start trigger"
            raise DaqmxRefusal(Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT, reason)
        if not self.timed and not self.pulses:
            raise DaqmxRefusal(Code.TRIG_WHEN_ON_DEMAND_SAMP_TIMING, "a trigger needs a clock")
        self._verify_route(self.trigger, outside=True)

    def _verify_route(self, terminal: str, outside: bool) -> None:
        shared = terminal in map(str.lower, self.model.signals)
        if shared and not terminal.startswith(f"{self.kind}/"):
            return
        if terminal in self.model.pfi_pins and outside:
            return
        known = terminal in self.model.pfi_pins or terminal.endswith(("clock", "trigger"))
        raise DaqmxRefusal(
            Code.ROUTE_NOT_SUPPORTED_BY_HW_ROUTING
            if known
            else Code.INVALID_ROUTING_SOURCE_TERMINAL_NAME_ROUTING,
            f"this board cannot route {terminal} to its {self.kind} task",
        )
