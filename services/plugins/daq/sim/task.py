"""One task on the board: its buffer, and what it does as its clock ticks."""

import numpy as np
from nidaqmx.error_codes import DAQmxErrors as Code

from .account import OutputAccount
from .buffers import OutputRing, SampleQueue
from .refusal import DaqmxRefusal
from .span import HIGH_VOLTS, DividedClock, SignalSpan, Times, Volts
from .task_setup import PulseSetup, TaskSetup
from .wiring import BoardWiring

_DIGITAL_FIFO = 2047
_FAST_COUNTER_NS = 200_000


class BoardTask:
    """A task, from its creation to its clearing. It outlives the program that made it."""

    def __init__(self, name: str, setup: TaskSetup, account: OutputAccount) -> None:
        self.name, self.setup, self._account = name, setup, account
        self.reserved = self.committed = self.started = self.lost = False
        self.error: DaqmxRefusal | None = None
        self.error_told = False
        self.ring: OutputRing | None = None
        self.unread = SampleQueue(0)
        self.clock: DividedClock | None = None
        self.count = 0
        """The samples or pulses since the start."""
        self.auto_trigger_ns: int | None = None
        self._begun_ns: int | None = None
        self._started_ns, self._tick_ns, self._speed = 0, 0.0, 1.0

    @property
    def is_input(self) -> bool:
        return self.setup.kind in ("ai", "di")

    @property
    def is_done(self) -> bool:
        if not self.started or not (self.setup.timed or self.setup.pulses):
            return True
        return not self.setup.continuous and self.count >= self._length

    @property
    def is_ticking(self) -> bool:
        """Whether time matters to it. An input's clock runs on after its buffer has overflowed."""
        if self.error and (self.lost or not self.is_input):
            return False
        return not self.is_done

    @property
    def period_s(self) -> float:
        """About how long a sample takes."""
        return 1 / self.setup.asked_hz / self._speed

    @property
    def _length(self) -> int:
        return self.setup.samples if self.setup.timed else 1

    def start(self, now_ns: int, speed: float, drift_ppm: float) -> None:
        setup = self.setup
        timebase_hz = setup.model.counter_timebase_hz if setup.pulses else setup.model.timebase_hz
        self._tick_ns = 1e9 / (timebase_hz * speed * (1 + drift_ppm / 1e6))
        self.started, self._started_ns, self._speed, self.count = True, now_ns, speed, 0
        self._begun_ns = self.clock = None
        self.unread = SampleQueue(len(setup.lines))

    def stop(self) -> None:
        self.started, self.reserved = False, self.committed
        self.ring = self.error = self.auto_trigger_ns = self.clock = None
        self.unread = SampleQueue(0)

    def fail(self, event: str, code: int, reason: str, time_ns: int) -> None:
        if not self.error:
            self.error, self.error_told = DaqmxRefusal(code, reason), False
            self.tell(event, time_ns, code=int(code), sample=self.count)

    def raise_error(self, moved: int = 0) -> None:
        if self.error:
            self.error_told = True
            raise DaqmxRefusal(self.error.code, self.error.reason, moved)

    def tell(self, event: str, time_ns: int, **fields: object) -> None:
        self._account.tell(event, time_ns, task=self.name, kind=self.setup.kind, **fields)

    def space(self) -> int:
        """How many samples can be written now. Once started, the board fetches ahead."""
        if not (ring := self.ring):
            return self.setup.buffer_size or 0
        fetched = ring.generated + (self.fifo_size if self.started else 0)
        return max(0, ring.size - max(0, ring.written - fetched))

    @property
    def fifo_size(self) -> int:
        """The samples of each channel that the board's own memory holds.

        With regeneration that memory is left out, since it would only hold copies.
        """
        if self.setup.regenerates:
            return 0
        fifo = self.setup.model.ao_fifo if self.setup.kind == "ao" else _DIGITAL_FIFO
        return fifo // len(self.setup.channels)

    def begin(self, span: SignalSpan, wiring: BoardWiring) -> bool:
        """Take the start trigger if it is in this span. Returns whether the task has begun."""
        setup = self.setup
        if self._begun_ns is not None:
            return True
        if setup.trigger:
            edges = self._edges(span, wiring, setup.trigger, setup.rising)
            edges = edges[edges > self._started_ns]
            if not len(edges):
                return False
            self.tell("triggered", edges[0], terminal=setup.trigger)
        self._begun_ns = int(edges[0]) if setup.trigger else self._started_ns + 1
        self.auto_trigger_ns = None
        span.signals[f"{setup.kind}/starttrigger"] = np.array([self._begun_ns])
        if not setup.clock:
            self.clock = DividedClock(self._begun_ns, self._tick_ns, setup.divisor)
            self.tell("clock", self._begun_ns, period_ns=self._tick_ns * setup.divisor)
        return True

    def sample_times(self, span: SignalSpan, wiring: BoardWiring) -> Times:
        if self.clock:
            times = self.clock.times(self.count, self.clock.count(span.end_ns))
        else:
            times = self._edges(span, wiring, self.setup.clock, rising=True)
            times = times[times >= (self._begun_ns or 0)]
        return times if self.setup.continuous else times[: self.setup.samples - self.count]

    def acquire(self, span: SignalSpan, wiring: BoardWiring, times: Times) -> None:
        room = 0 if self.error else self.setup.input_buffer_size - len(self.unread)
        if room and len(times):
            self.unread.add(self.measure(span, wiring, times[:room]))
        if len(times) > room:
            reason = "the application is not able to keep up with the hardware acquisition"
            self.count += room
            self.fail("overflow", Code.SAMPLES_NO_LONGER_AVAILABLE, reason, times[room])
            self.count -= room
        self.count += len(times)

    def measure(self, span: SignalSpan, wiring: BoardWiring, times: Times) -> Volts:
        block = np.array([wiring.read(span, line, times) for line in self.setup.lines])
        if self.setup.kind == "ai":
            # An input saturates at the ends of the narrowest range that holds what was asked for.
            asked = [max(-channel.lowest, channel.highest) for channel in self.setup.channels]
            ranges = np.array(self.setup.model.ai_ranges)
            limits = ranges[np.searchsorted(ranges, asked)][:, None]
            np.clip(block, -limits, limits, out=block)
        return block

    def generate(self, span: SignalSpan, times: Times) -> Times:
        """Play the next samples. Returns the times of those that there were."""
        assert self.ring
        fresh = max(0, self.ring.written - self.ring.generated)
        played = times if self.setup.regenerates else times[:fresh]
        if len(played) > fresh and self.ring.written >= self.ring.generated:
            self.tell("regenerated", times[fresh], sample=self.count + fresh)
        gap_ns = 2.5e9 * self.period_s
        for line, volts in zip(self.setup.lines, self.ring.take(len(played)), strict=True):
            if len(played) and len(changed := span.drive(line, played, volts)):
                self._account.played(line, *span.changes[line], self.count + changed, gap_ns)
        self.count += len(played)
        if len(played) < len(times):
            reason = "the generation has stopped to prevent the regeneration of old samples"
            code = Code.GEN_STOPPED_TO_PREVENT_REGEN_OF_OLD_SAMPLES
            self.fail("underflow", code, reason, times[fresh])
        return played

    def pulse(self, span: SignalSpan, pulses: PulseSetup, samples: DividedClock | None) -> None:
        """Play a counter's edges. `samples` is the clock by which the account numbers them."""
        assert self.clock
        period, origin_ns = self.clock.divisor, self.clock.origin_ns
        delay = round(pulses.delay_s * self.setup.model.counter_timebase_hz)
        high = round(period * pulses.duty)
        edges = []
        for offset in (delay, delay + (period - high if pulses.idles_high else high)):
            clock = DividedClock(origin_ns, self._tick_ns, period, offset)
            first, stop = clock.count(span.start_ns), clock.count(span.end_ns)
            self.count = stop if self.setup.continuous else min(stop, self._length)
            edges.append(clock.times(first, self.count))
        order = np.argsort(times := np.concatenate(edges), kind="stable")
        volts = np.where((order < len(edges[0])) != pulses.idles_high, HIGH_VOLTS, 0.0)
        line = self.setup.lines[0]
        if len(times) and len(span.drive(line, times[order], volts)):
            times, volts = span.changes[line]
            numbers = None
            if samples:
                first = samples.count(span.start_ns)
                ticks = samples.times(first, samples.count(span.end_ns))
                numbers = first + np.searchsorted(ticks, times)
            fast = period / self.setup.model.counter_timebase_hz * 1e9 < _FAST_COUNTER_NS
            gap_ns = period * self._tick_ns if fast else 0
            self._account.played(line, times, volts, numbers, gap_ns)

    def _edges(self, span: SignalSpan, wiring: BoardWiring, terminal: str, rising: bool) -> Times:
        if terminal in self.setup.model.pfi_pins:
            return span.edges(wiring.source(self.setup.model.pin(terminal)), rising)
        return span.signals.get(terminal, np.empty(0, np.int64))
