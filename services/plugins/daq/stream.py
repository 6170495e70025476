"""One start of the sample clock, and the thread that keeps its outputs fed and its inputs read."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence

from rigbus.bus.replies import explain
from rigbus.clocked import ClockedSegment
from rigbus.device import Link
from rigbus.errors import HardwareError

from .board import Board
from .channels import TriggerLine
from .clock_fit import ClockFit
from .errors import reporting
from .recorder import SAMPLE_CLOCK, SampleRecorder
from .schedule import OutputCue, SampleSchedule
from .tasks import ClockedTasks

CYCLE_S = 0.025
_ASK_EVERY_NS = 200_000_000
_SETTLING_NS = 500_000_000
"""At first the count is asked for in every cycle, so that the clock's fit is soon good."""
_LOOK_FOR_EDGE_S = 0.002
_SHARP_NS, _SHARPENING_TRIES = 2_000_000, 5
_WATCHDOG_GRACE_S = 0.3
_WATCHDOG_RESET_S = 0.1
_SILENCE_GRACE_S = 0.5
_JOIN_S = 0.5


class SampleStream:
    """Streams a board's samples from `start` until `stop`.

    started: set once the clock has ticked, which may take a trigger.
    ended: set if it has failed or been stopped.
    """

    def __init__(
        self,
        board: Board,
        link: Link,
        rests: Mapping[str, float],
        *,
        buffer_s: float,
        speed: float,
        pace: float,
        trigger: TriggerLine | None = None,
    ) -> None:
        self.started, self.ended = threading.Event(), threading.Event()
        self._board, self._link, self._rests, self._buffer_s = board, link, rests, buffer_s
        self._is_triggered, self._has_failed = trigger is not None, False
        with reporting(board.name):
            self._tasks = tasks = ClockedTasks(board, buffer_s * speed, trigger)
        self._ahead = max(math.ceil(buffer_s * speed * tasks.rate_hz), 2)
        self.fit = ClockFit(tasks.rate_hz * speed, pace)
        gaps_s = {each.name: each.sync_gap_s for each in board.channels.outputs if each.sync_gap_s}
        self._schedule = SampleSchedule(rests, tasks.rate_hz, gaps_s)
        self.recorder = SampleRecorder(
            link, board.channels, self.fit, tasks.rate_hz, tasks.counter_rates_hz
        )
        self._read, self._counted = 0, (0, 0)
        self._lock = threading.Condition()
        self._watchdog, self._watchdog_reset_at = None, 0.0
        self._thread = threading.Thread(target=self._keep_up, name="samples", daemon=True)

    @property
    def latest_end_ns(self) -> int:
        with self._lock:
            return 0 if self._schedule.end is None else self.fit.time_of(self._schedule.end)

    def preload(
        self, segment: ClockedSegment, cues: Sequence[OutputCue], after: "SampleStream | None"
    ) -> None:
        """Have a segment begin with the very first sample. `after` played the one before it."""
        if after:
            self._schedule.follow(after._schedule)
        self._schedule.add(segment, cues, 0)

    def start(self) -> None:
        with reporting(self._board.name):
            self._write(self._ahead)
            self._tasks.arm()
            timeout_s = self._buffer_s + _WATCHDOG_GRACE_S
            self._watchdog = self._board.start_watchdog(timeout_s, self._rests)
            asked_ns = self._link.now_ns()
            self._tasks.start()
            if not self._is_triggered:
                self._hear(0, asked_ns)
                self._note_start()
        self._thread.start()

    def play(
        self, segment: ClockedSegment, cues: Sequence[OutputCue], start_ns: int, follows: bool
    ) -> int:
        """Add a segment, and return when it will start."""
        with self._lock:
            end = self._schedule.end
            wanted = end if follows and end else max(self.fit.sample_at(start_ns), end or 0)
            return self.fit.time_of(self._schedule.add(segment, cues, wanted))

    def play_out(self) -> None:
        """Wait until the latest segment has been played and recorded to its end."""
        with self._lock:
            self._schedule.end_trial()
            self._lock.wait_for(
                lambda: self._read >= (self._schedule.end or 0) or self.ended.is_set()
            )

    def stop(self, make_rest: Callable[[], None]) -> None:
        """End the outputs' tasks, have the rest levels written, and record the last inputs."""
        self.ended.set()
        if self._thread.is_alive():
            self._thread.join(_JOIN_S)
        count = self._read
        with reporting(self._board.name), contextlib.ExitStack() as in_reverse:
            in_reverse.callback(self._tasks.close)
            in_reverse.callback(lambda: self._record(count))
            in_reverse.callback(make_rest)
            if self._watchdog:
                in_reverse.callback(self._watchdog.close)
                in_reverse.callback(self._watchdog.clear_expiration)
                in_reverse.callback(self._watchdog.stop)
            in_reverse.callback(self._tasks.close, inputs_too=False)
            if self.started.is_set() and not (self._has_failed or self._thread.is_alive()):
                count = self._tasks.count()
        self._link.expect(SAMPLE_CLOCK, None)
        self._link.await_answer(None)

    def _keep_up(self) -> None:
        try:
            with reporting(self._board.name):
                while not self.ended.wait(CYCLE_S if self.started.is_set() else _LOOK_FOR_EDGE_S):
                    self._cycle()
        except Exception as error:
            self._has_failed = True
            self._link.fail(str(error) if isinstance(error, HardwareError) else explain(error))
        with self._lock:
            self.ended.set()
            self._lock.notify_all()

    def _cycle(self) -> None:
        if count := self._count():
            # Only a write tells of an underflow, so it comes before these samples are vouched for.
            self._write(count + self._ahead)
            self._record(count)
        if self._watchdog and time.monotonic() - self._watchdog_reset_at > _WATCHDOG_RESET_S:
            self._watchdog_reset_at = time.monotonic()
            self._watchdog.reset_timer()

    def _count(self) -> int:
        """How many times the clock has ticked.

        Asking a device server costs as much as a read. So between questions the count is taken
        from the fit, wherever a read of that many samples will prove it.
        """
        asked_ns, (count, counted_ns) = self._link.now_ns(), self._counted
        is_settled = self.fit.span_ns(count) > _SETTLING_NS
        if is_settled and self._board.channels.inputs and asked_ns - counted_ns < _ASK_EVERY_NS:
            return max(count, self.fit.sample_at(asked_ns))
        count = self._ask_count()
        if count and not self.started.is_set():
            # A trigger's time rests on the first fit, so a slow answer is not good enough.
            for _ in range(_SHARPENING_TRIES):
                if self.fit.uncertainty_ns > _SHARP_NS:
                    count = self._ask_count()
            self._note_start()
        return count

    def _ask_count(self) -> int:
        asked_ns = self._link.now_ns()
        if count := self._tasks.count():
            self._hear(count - 1, asked_ns)
        self._counted = count, asked_ns
        return count

    def _hear(self, sample: int, asked_ns: int) -> None:
        answered_ns = self._link.now_ns()
        with self._lock:
            self.fit.hear(sample, asked_ns, answered_ns)

    def _note_start(self) -> None:
        self._link.expect(SAMPLE_CLOCK, self._buffer_s + _SILENCE_GRACE_S)
        self.started.set()

    def _write(self, end: int) -> None:
        with self._lock:
            first = self._schedule.rendered
            # A writer that has fallen behind must not ask for more than the buffer holds.
            if (end := min(end, first + self._ahead)) <= first:
                return
            levels = self._schedule.render(end)
        self._tasks.write(levels)
        self.recorder.note_outputs(first, levels)

    def _record(self, end: int) -> None:
        if end > self._read:
            inputs = self._tasks.read(end - self._read)
            with self._lock:
                self.recorder.record(self._schedule.sort(end), inputs)
                self._read = end
                self._lock.notify_all()
