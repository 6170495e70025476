"""The G4 Host's streamed analog inputs, published in batches, with a gap for what was missed."""

import contextlib
import threading
from collections.abc import Sequence

import numpy as np

from rigbus.arena.g4.wire import COUNTS_PER_VOLT, USUAL_STREAM_HZ, Records, analog_inputs
from rigbus.device import Link, RunInfo
from rigbus.files import delete_file, safe_name

from .sample_clock import Hole, PlacedSamples, SampleClock
from .steering import SteeringSignal

_BATCH_NS = 15_000_000
_SILENCE_S = 3.0
"""Well over the time for which late samples are held, while it is not known if any are missing."""


class AnalogStream:
    """One run's samples on one connection. `take` is called on the reading thread.

    rates: the protocol's rate for each input, 0 for one that is off.
    log_hz: the rate of the Host's log, if the rig file says. The stream's own is measured.
    """

    def __init__(
        self, service: Link, run: RunInfo, rates: Sequence[int], log_hz: float | None
    ) -> None:
        self._service = service
        self._speed = run.speed
        self.inputs, self._log_hz = analog_inputs(rates, log_hz)
        self._record_size = 2 + 2 * len(self.inputs)
        # How far the stream has got, for whoever takes over after a kill or a lost connection.
        self._mark_path = service.folder / f"analog-{safe_name(run.id)}.mark"
        self._lock = threading.Lock()
        self._waiting = bytearray()
        self._clock: SampleClock | None = None
        self._opened_ns = self._published_ns = 0
        self.steering = SteeringSignal(0)

    @property
    def is_open(self) -> bool:
        return self._clock is not None

    def open(self) -> None:
        """Get ready for samples, just before the Host is asked to stream."""
        self._opened_ns = now_ns = self._service.now_ns()
        with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
            reached_ns, period_ns = map(int, self._mark_path.read_bytes().split())
            if reached_ns < now_ns:
                hole = Hole(reached_ns, now_ns, round((now_ns - reached_ns) / period_ns))
                self._report(hole, "the arena was not connected")
        clock = SampleClock([1e9 / hz / self._speed for hz in (USUAL_STREAM_HZ, self._log_hz)])
        self._mark_path.touch()
        self._mark = self._mark_path.open("r+b", buffering=0)
        self._leave_mark(now_ns, clock.period_ns)
        self._clock = clock
        self._service.expect("analog", _SILENCE_S)

    def take(self, records: Records) -> None:
        now_ns = self._service.now_ns()
        with self._lock:
            if clock := self._clock:
                self._waiting += records.data
                clock.arrive(len(records.data) // self._record_size, now_ns)
                if now_ns - self._published_ns >= _BATCH_NS:
                    self._published_ns = now_ns
                    self._publish(clock)

    def flush(self) -> None:
        with self._lock:
            if self._clock:
                self._publish(self._clock)

    def close(self) -> None:
        """Publish all that has come. A later stream of this run records the rest as a gap."""
        with self._lock:
            clock, self._clock = self._clock, None
            if clock:
                self._publish(clock, is_last=True)
                self._mark.close()

    def finish(self, end_ns: int) -> None:
        """Close for good, with a gap if the samples stopped before the Host was asked to stop."""
        clock = self._clock
        self.close()
        self._service.expect("analog", None)
        if clock and clock.next_ns is None:
            self._report(clock.hole(self._opened_ns, end_ns), "the Host sent none")
        elif clock and (hole := clock.hole_until(end_ns)):
            self._report(hole)
        delete_file(self._mark_path)

    def _publish(self, clock: SampleClock, *, is_last: bool = False) -> None:
        for placed in clock.place(is_last=is_last):
            if isinstance(placed, Hole):
                self._report(placed)
            else:
                self._publish_samples(placed)

    def _publish_samples(self, stretch: PlacedSamples) -> None:
        size = stretch.count * self._record_size
        rows = np.frombuffer(self._waiting[:size], "<i2").reshape(stretch.count, -1)
        del self._waiting[:size]
        self._service.publish_samples(
            "analog",
            rows[:, 1:],
            channels=[f"ADC{adc}" for adc in self.inputs],
            rate_hz=round(1e9 / stretch.period_ns / self._speed, 6),
            time_ns=stretch.start_ns,
            scale=1 / COUNTS_PER_VOLT,
            unit="V",
        )
        if 0 in self.inputs:
            volts = rows[:, 1 + list(self.inputs).index(0)] / COUNTS_PER_VOLT
            self.steering.add(volts.tolist(), stretch.start_ns, stretch.period_ns)
        end_ns = stretch.start_ns + round(stretch.count * stretch.period_ns)
        self._leave_mark(end_ns, stretch.period_ns)

    def _leave_mark(self, time_ns: int, period_ns: float) -> None:
        with contextlib.suppress(OSError):
            self._mark.seek(0)
            self._mark.write(b"%020d %020d" % (time_ns, round(period_ns)))

    def _report(self, hole: Hole, reason: str = "the Host sent too few samples") -> None:
        self._service.publish_gap("analog", hole.start_ns, hole.end_ns, reason, hole.missed)
        length_s = (hole.end_ns - hole.start_ns) / 1e9 * self._speed
        self._service.log("WARNING", f"{length_s:.2f} s of analog samples are missing: {reason}")
