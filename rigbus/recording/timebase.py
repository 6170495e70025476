"""The one rule that turns the rig clock into the seconds of tables, arrays and exports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timebase:
    """Converts between the rig clock's nanoseconds and a run's seconds."""

    origin_ns: int
    """The first trial's start."""
    speed: float
    """A simulated run's seconds are stretched back to those of its protocol."""

    def seconds(self, time_ns: int) -> float:
        return (time_ns - self.origin_ns) * self.speed / 1e9

    def nanoseconds(self, time_s: float) -> int:
        return self.origin_ns + round(time_s * 1e9 / self.speed)
