"""The limits within which a trial counts as delivered."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TimingLimits:
    """How late a cue may be, and how wrong a length, in a good trial."""

    late_ms: float = 50.0
    length_ms: float = 10.0
    length_percent: float = 10.0
    """A length is wrong if it is off by more than both this and `length_ms`."""
