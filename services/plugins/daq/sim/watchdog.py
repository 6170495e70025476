"""The board's watchdog timer, as a task."""

from dataclasses import dataclass, field


@dataclass
class BoardWatchdog:
    """A watchdog task. Its time limit is in real seconds, whatever the run's speed."""

    name: str
    timeout_s: float
    volts: dict[str, float] = field(default_factory=dict)
    """What each line takes when time runs out."""
    started: bool = False
    lost: bool = False
    deadline_ns: int | None = None

    def reset(self, now_ns: int) -> None:
        counts = self.started and self.timeout_s >= 0
        self.deadline_ns = now_ns + round(self.timeout_s * 1e9) + 1 if counts else None
