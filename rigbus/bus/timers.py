"""Actions due at a time, run punctually by the one thread that owns them."""

import heapq
import itertools
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

# A socket's time-out is coarse and a sleep wakes late, so each hands over to something finer.
_SLEEP_NS = 20_000_000 if sys.platform == "win32" else 2_000_000
_SPIN_NS = 500_000


@dataclass(order=True)
class DueAction:
    """One timer: an action, and when it is due."""

    time_ns: int
    rank: int
    serial: int
    action: Callable[[], None] = field(compare=False)
    ready: Callable[[], None] | None = field(default=None, compare=False)
    cancelled: bool = field(default=False, compare=False)

    def cancel(self) -> None:
        self.cancelled = True


class Timers:
    """A queue of timers. Any thread may add and clear, and the owner calls `run_due`."""

    def __init__(self, now_ns: Callable[[], int], wake_owner: Callable[[], None]) -> None:
        self._now_ns = now_ns
        self._wake_owner = wake_owner
        self._heap: list[DueAction] = []
        self._serials = itertools.count()
        self._lock = threading.Lock()
        self._owner: int | None = None

    def add(
        self,
        time_ns: int,
        action: Callable[[], None],
        rank: int = 0,
        ready: Callable[[], None] | None = None,
    ) -> DueAction:
        """Set a timer. Of those due together, the lowest rank runs first, then the oldest.

        ready: run a moment before. Once it has been, the timer can no longer be cancelled.
        """
        timer = DueAction(time_ns, rank, next(self._serials), action, ready)
        with self._lock:
            heapq.heappush(self._heap, timer)
        if threading.get_ident() != self._owner:
            self._wake_owner()
        return timer

    def clear(self) -> None:
        with self._lock:
            for timer in self._heap:
                timer.cancel()
            self._heap.clear()

    def run_due(self) -> int | None:
        """Run the next timer if it is imminent.

        Returns how many milliseconds the owner may now wait for other work, or None for any.
        """
        self._owner = threading.get_ident()
        if (timer := self._first()) is None:
            return None
        left_ns = timer.time_ns - self._now_ns()
        if left_ns > _SLEEP_NS:
            return (left_ns - _SLEEP_NS) // 1_000_000 + 1
        if left_ns > _SPIN_NS:
            time.sleep((left_ns - _SPIN_NS) / 1e9)
        if ready := None if timer.cancelled else timer.ready:
            ready()
        while self._now_ns() < timer.time_ns:
            pass
        if ready or not timer.cancelled:
            timer.cancel()
            timer.action()
        return 0

    def _first(self) -> DueAction | None:
        with self._lock:
            while self._heap and self._heap[0].cancelled:
                heapq.heappop(self._heap)
            return self._heap[0] if self._heap else None
