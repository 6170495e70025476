"""How the run thread waits.

The run is written as straight-line code. Every wait in it comes through here, so leases are
renewed, trials move on and Stop is noticed whatever that code is waiting for.
"""

import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import TypeVar

from rigbus.bus.caller import Pending
from rigbus.bus.service import Service
from rigbus.errors import RigbusError

T = TypeVar("T")

_TICK_S = 0.01
_QUICK_TICK_S = 0.001
_QUICK_FOR_S = 0.02
_HUNG_S = 10.0


class Interruption(RigbusError):
    """A device or the scheduler dropped out. The run can go on once all are back."""


class Pausing(RigbusError):
    """The run must pause at once."""


class Ending(RigbusError):
    """The run is over, with this status and reason."""

    def __init__(self, status: str, reason: str = "") -> None:
        super().__init__(reason)
        self.status = status


class Waiter:
    """Waits for conditions on the run thread, and keeps the run's ticks going meanwhile.

    ticks: called in turn while waiting. They may raise, to break off whatever waits.
    due_ns: a rig time at which a tick has something to do, so that it should not come late.
    absent_s: the longest that this thread has failed to tick, since someone last zeroed it.
    working_ns: how long it has waited for other threads' work, since someone last zeroed it.
    """

    def __init__(self, service: Service) -> None:
        self.bus = service.bus
        self.ticks: list[Callable[[], None]] = []
        self.due_ns = 0
        self.absent_s = 0.0
        self.working_ns = 0
        self._limits = service.limits
        self._ticked_at = time.monotonic()

    def until(self, condition: Callable[[], object], timeout_s: float = math.inf) -> bool:
        """Wait for a condition, and return whether it came true in time."""
        began = time.monotonic()
        while True:
            now = time.monotonic()
            self.absent_s, self._ticked_at = max(self.absent_s, now - self._ticked_at), now
            self._limits["the run loop"] = now + _HUNG_S
            for tick in self.ticks:
                tick()
            if condition():
                return True
            if now - began > timeout_s:
                return False
            # Most waits are over at once, and they add up between trials that cannot overlap.
            quick = now - began < _QUICK_FOR_S
            due = 0 < self.due_ns - self.bus.clock.rig_now_ns() < _TICK_S * 1e9
            self.bus.caller.pump(_QUICK_TICK_S if quick or due else _TICK_S)

    def gather(self, requests: Iterable[Pending]) -> None:
        waiting = list(requests)
        try:
            self.until(lambda: all(request.done for request in waiting))
        finally:
            for request in waiting:
                self.bus.caller.forget(request)

    def result(self, work: Future[T]) -> T:
        began_ns = time.perf_counter_ns()
        self.until(work.done)
        self.working_ns += time.perf_counter_ns() - began_ns
        return work.result()

    def close(self) -> None:
        self._limits.pop("the run loop", None)
        self.bus.caller.close()
