"""The input that steers a closed-loop display, summed up since that display began."""

from collections.abc import Sequence

_STALE_NS = 500_000_000


class SteeringSignal:
    """Takes the streamed samples of ADC0 on one thread, and tells of them on another."""

    def __init__(self, since_ns: int) -> None:
        self._since_ns = since_ns
        self._state = (0.0, 0, 0.0, 0)

    def add(self, volts: Sequence[float], start_ns: int, period_ns: float) -> None:
        total, count, _, _ = self._state
        if later := volts[max(round((self._since_ns - start_ns) / period_ns), 0) :]:
            end_ns = start_ns + round(len(volts) * period_ns)
            self._state = total + sum(later), count + len(later), later[-1], end_ns

    def volts(self, now_ns: int) -> tuple[float, float] | None:
        """Its mean and its latest value, or None unless samples are coming."""
        total, count, latest, end_ns = self._state
        return (total / count, latest) if count and now_ns - end_ns < _STALE_NS else None
