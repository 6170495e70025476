"""The local clock, and the estimate that turns it into the rig clock.

The local clock is perf_counter_ns plus a fixed epoch, so a step of the wall clock changes
nothing. The rig clock is the local clock of the directory's host.
"""

import statistics
import time
from collections import deque
from typing import NamedTuple

_WINDOW = 120
_GROUP = 8
_DRIFT_SPAN_NS = 4_000_000_000


def fresh_epoch_ns() -> int:
    """The epoch that makes the local clock read Unix time now."""
    return time.time_ns() - time.perf_counter_ns()


class Exchange(NamedTuple):
    """One heartbeat. The true offset lies within `uncertainty_ns` of `offset_ns`."""

    uncertainty_ns: int
    local_ns: int
    offset_ns: int

    @classmethod
    def of(cls, sent_ns: int, received_ns: int, replied_ns: int, back_ns: int) -> "Exchange":
        """From its four times: the outer two local, the inner two on the rig clock."""
        in_transit_ns = (back_ns - sent_ns) - (replied_ns - received_ns)
        offset_ns = ((received_ns - sent_ns) + (replied_ns - back_ns)) // 2
        return cls(max(in_transit_ns // 2, 0), (sent_ns + back_ns) // 2, offset_ns)


class Estimate(NamedTuple):
    local_ns: int = 0
    offset_ns: int = 0
    drift: float = 0.0
    uncertainty_ns: int = 0

    def offset_at(self, local_ns: int) -> int:
        return self.offset_ns + int(self.drift * (local_ns - self.local_ns))


def estimate(exchanges: list[Exchange]) -> Estimate:
    """A line through the quickest exchange of each group, since delays only ever add error."""
    ends = range(len(exchanges), 0, -_GROUP)
    quickest = [min(exchanges[max(end - _GROUP, 0) : end]) for end in ends]
    best = min(quickest)
    trusted = [e for e in quickest if e.uncertainty_ns <= 2 * best.uncertainty_ns]
    newest = trusted[0]
    if newest.local_ns - trusted[-1].local_ns < _DRIFT_SPAN_NS:
        return Estimate(newest.local_ns, newest.offset_ns, 0.0, newest.uncertainty_ns)
    drift, intercept = statistics.linear_regression(
        [e.local_ns - newest.local_ns for e in trusted],
        [e.offset_ns - newest.offset_ns for e in trusted],
    )
    offset_ns = newest.offset_ns + round(intercept)
    return Estimate(newest.local_ns, offset_ns, drift, newest.uncertainty_ns)


class Clock:
    def __init__(self, epoch_ns: int) -> None:
        self.epoch_ns = epoch_ns
        self.estimate = Estimate()
        self._rig_epoch_ns: int | None = None
        self._exchanges: deque[Exchange] = deque(maxlen=_WINDOW)

    def now_ns(self) -> int:
        return time.perf_counter_ns() + self.epoch_ns

    def to_rig(self, local_ns: int) -> int:
        return local_ns + self.estimate.offset_at(local_ns)

    def to_local(self, rig_ns: int) -> int:
        return rig_ns - self.estimate.offset_at(rig_ns - self.estimate.offset_ns)

    def rig_now_ns(self) -> int:
        return self.to_rig(self.now_ns())

    @property
    def wants_exchanges(self) -> bool:
        """True until it has enough for a first good estimate."""
        return self._rig_epoch_ns != self.epoch_ns and len(self._exchanges) < _GROUP

    def learn(self, rig_epoch_ns: int, exchange: Exchange) -> None:
        if rig_epoch_ns != self._rig_epoch_ns:
            self._rig_epoch_ns = rig_epoch_ns
            self._exchanges.clear()
        if rig_epoch_ns != self.epoch_ns:
            self._exchanges.append(exchange)
            self.estimate = estimate(list(self._exchanges))
