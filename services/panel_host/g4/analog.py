"""The G4 Host's streamed analog inputs, published in batches, with a gap for what was missed."""

import contextlib
import threading
from collections.abc import Sequence

import numpy as np

from rigbus.arena.g4.wire import COUNTS_PER_VOLT, Records, analog_inputs
from rigbus.device import Link, RunInfo
from rigbus.files import safe_name

from .sample_clock import Hole, SampleClock

BATCH_S = 0.02

_SLACK_S = 0.005
_LEAST_SLACK_S = 0.001


class AnalogStream:
    """One run's samples on one connection. `take` is called on the reading thread.

    rates: the protocol's rate for each input, 0 for one that is off.
    rate_hz: the rate that the Host is set to, if the rig file says.
    """

    def __init__(
        self, service: Link, run: RunInfo, rates: Sequence[int], rate_hz: float | None
    ) -> None:
        self._service = service
        self._speed = run.speed
        self.inputs, self._rate_hz = analog_inputs(rates, rate_hz)
        if set(rates) - {0, self._rate_hz}:
            service.log(
                "WARNING",
                f"the protocol asks for analog rates of {list(rates)} Hz, but the Host streams "
                f"its inputs together; they are taken to be at {self._rate_hz:g} Hz",
            )
        # How far the stream has got, for whoever takes over after a kill or a lost connection.
        self._mark_path = service.folder / f"analog-{safe_name(run.id)}.mark"
        self._lock = threading.Lock()
        self._waiting: list[bytes] = []
        self._clock: SampleClock | None = None
        self._is_confirmed = False

    @property
    def is_open(self) -> bool:
        return self._clock is not None

    def open(self) -> None:
        """Get ready for samples, just before the Host is asked to stream."""
        now_ns = self._service.now_ns()
        slack_s = max(_SLACK_S / self._speed, _LEAST_SLACK_S)
        clock = SampleClock(now_ns, 1e9 / self._rate_hz / self._speed, slack_s * 1e9)
        with contextlib.suppress(OSError, ValueError):
            if (reached_ns := int(self._mark_path.read_bytes())) < now_ns:
                self._report(clock.hole(reached_ns, now_ns), "the arena was not connected")
        self._mark_path.touch()
        self._mark = self._mark_path.open("r+b", buffering=0)
        self._leave_mark(now_ns)
        self._clock = clock

    def confirm(self) -> None:
        """Start the clock at the Host's answer, so that its delay is not taken for lost samples."""
        with self._lock:
            if self._clock and not self._is_confirmed:
                self._clock.begin_at(self._service.now_ns())
                self._is_confirmed = True

    def take(self, records: Records) -> None:
        self.confirm()  # the first samples may overtake the answer
        now_ns = self._service.now_ns()
        count = len(records.data) // (2 + 2 * len(self.inputs))
        with self._lock:
            if (clock := self._clock) is None:
                return
            if clock.would_be_late(count, now_ns):
                self._publish(clock)  # what came before a hole keeps its place
            self._waiting.append(records.data)
            self._report(clock.arrive(count, now_ns))
            if clock.waiting >= BATCH_S * self._rate_hz:
                self._publish(clock)

    def flush(self) -> None:
        with self._lock:
            if self._clock:
                self._publish(self._clock)

    def close(self, end_ns: int) -> None:
        """Publish all that has come. A later stream of this run records the rest as a gap."""
        with self._lock:
            clock, self._clock = self._clock, None
            if clock:
                if clock.is_late:
                    self._report(clock.settle(end_ns))
                self._publish(clock)
                self._mark.close()

    def finish(self, end_ns: int) -> None:
        """Close for good, with a gap if the samples stopped before the Host was asked to stop."""
        clock = self._clock
        self.close(end_ns)
        if clock:
            self._report(clock.settle(end_ns))
        self._mark_path.unlink(missing_ok=True)

    def _publish(self, clock: SampleClock) -> None:
        if clock.is_late or not self._waiting:
            return
        rows = np.frombuffer(b"".join(self._waiting), "<i2").reshape(clock.waiting, -1)
        self._waiting.clear()
        self._service.publish_samples(
            "analog",
            rows[:, 1:],
            channels=[f"ADC{adc}" for adc in self.inputs],
            rate_hz=self._rate_hz,
            time_ns=clock.take(),
            scale=1 / COUNTS_PER_VOLT,
            unit="V",
        )
        self._leave_mark(clock.next_ns)

    def _leave_mark(self, time_ns: int) -> None:
        with contextlib.suppress(OSError):
            self._mark.seek(0)
            self._mark.write(b"%020d" % time_ns)

    def _report(self, hole: Hole | None, reason: str = "the Host sent too few samples") -> None:
        if hole:
            self._service.publish_gap("analog", hole.start_ns, hole.end_ns, reason, hole.missed)
            self._service.log(
                "WARNING",
                f"{hole.missed} analog samples at {self._rate_hz:g} Hz are missing: {reason}",
            )
