"""The local clock, and the estimate that turns it into the rig clock.

The local clock is perf_counter_ns plus a fixed epoch, so a step of the wall clock changes
nothing. The rig clock is the local clock of the directory's host.
"""

import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

_WINDOW = 120
_GROUP = 8
_FINEST_NS = 20_000

MAX_DRIFT = 250e-6
"""How fast two hosts' clocks are taken to part, at most. Crystals are sold as ±100 ppm."""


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
        """Make an exchange from four times: the outer two local, the inner two on the rig clock."""
        in_transit_ns = (back_ns - sent_ns) - (replied_ns - received_ns)
        offset_ns = ((received_ns - sent_ns) + (replied_ns - back_ns)) // 2
        return cls(max(in_transit_ns // 2, 0), (sent_ns + back_ns) // 2, offset_ns)


class Estimate(NamedTuple):
    """The rig clock's offset from the local clock, as a line through time."""

    local_ns: int = 0
    offset_ns: int = 0
    drift: float = 0.0
    uncertainty_ns: int = 0

    def offset_at(self, local_ns: int) -> int:
        return self.offset_ns + int(self.drift * (local_ns - self.local_ns))

    def uncertainty_at(self, local_ns: int) -> int:
        """The most by which `offset_at` can be wrong. It grows while no heartbeat is answered."""
        if not self.local_ns:
            return 0
        parting = MAX_DRIFT + abs(self.drift)
        return self.uncertainty_ns + int(parting * abs(local_ns - self.local_ns))

    def error_bound(self, exchange: Exchange) -> int:
        """How far the estimate can be from the truth, at the time of an exchange."""
        return exchange.uncertainty_ns + abs(exchange.offset_ns - self.offset_at(exchange.local_ns))


def estimate(exchanges: Sequence[Exchange]) -> Estimate:
    """A line through the quickest exchange of each group, since delays only ever add error."""
    ends = range(len(exchanges), 0, -_GROUP)
    quickest = [min(exchanges[max(end - _GROUP, 0) : end]) for end in ends]
    line = _fit(quickest, exchanges[-1])
    bounds = (
        line._replace(local_ns=each.local_ns, uncertainty_ns=line.error_bound(each))
        for each in (*quickest[:2], *exchanges[-_GROUP:])
    )
    return line._replace(uncertainty_ns=min(b.uncertainty_at(line.local_ns) for b in bounds))


def _fit(exchanges: Sequence[Exchange], newest: Exchange) -> Estimate:
    """Weighted least squares. The drift leans to zero until the exchanges span enough time."""
    quickest_ns = min(exchanges).uncertainty_ns
    points = [
        (
            # The delay that all share goes both ways, and cancels. What is on top of it may not.
            (_FINEST_NS + each.uncertainty_ns - 0.9 * quickest_ns) ** -2,
            each.local_ns - newest.local_ns,
            each.offset_ns - newest.offset_ns,
        )
        for each in exchanges
    ]
    total = sum(weight for weight, _, _ in points)
    mean_time = sum(weight * at for weight, at, _ in points) / total
    mean_offset = sum(weight * offset for weight, _, offset in points) / total
    spread = sum(weight * (at - mean_time) ** 2 for weight, at, _ in points) + MAX_DRIFT**-2
    drift = sum(weight * (at - mean_time) * offset for weight, at, offset in points) / spread
    offset_ns = newest.offset_ns + round(mean_offset - drift * mean_time)
    return Estimate(newest.local_ns, offset_ns, drift)


class Clock:
    """A process's local clock, and its estimate of the rig clock."""

    def __init__(self, epoch_ns: int, up_id: str) -> None:
        self.epoch_ns = epoch_ns
        self.estimate = Estimate()
        self._up_id = up_id
        self._rig_up_id: str | None = None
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
        """Whether more heartbeats are needed for a first good estimate."""
        return self._rig_up_id != self._up_id and len(self._exchanges) < _GROUP

    def learn(self, rig_up_id: str, exchange: Exchange) -> None:
        """Take in an exchange with the directory, whose site has that `up_id`."""
        if rig_up_id != self._rig_up_id or self._contradicts(exchange):
            self._rig_up_id = rig_up_id
            self._exchanges.clear()
        if rig_up_id != self._up_id:
            self._exchanges.append(exchange)
            self.estimate = estimate(list(self._exchanges))

    def _contradicts(self, exchange: Exchange) -> bool:
        """Whether an exchange disproves the estimate, as after a computer has slept."""
        apart_ns = abs(exchange.offset_ns - self.estimate.offset_at(exchange.local_ns))
        return apart_ns > exchange.uncertainty_ns + self.estimate.uncertainty_at(exchange.local_ns)
