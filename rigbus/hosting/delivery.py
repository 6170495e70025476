"""How well a device's cues were delivered, and when a delayed one may fire. Without I/O.

A cue is late by the time from its deadline until it acted. One that was written for the same
instant as the cue before it is late only from when that one returned, and the cues after it may
wait as long, to keep its length.
"""

from dataclasses import dataclass, replace

from rigbus.v1.bus_pb2 import Played, Tolerance

AT_ONCE_NS = 10_000_000
"""A command that takes no longer than this has returned at once."""


@dataclass(frozen=True)
class Firing:
    """One cue as it was fired, on the rig clock."""

    command: str
    planned_ns: int
    began_ns: int
    finished_ns: int
    acts_at_return: bool
    """Its hardware may not have acted until the command returned."""
    usual_ns: int | None = None
    """How long the command takes to act when nothing holds it up, if that is known."""
    excused_ns: int = 0
    """How much of its delay is owed to cues that queued at one instant, here or earlier."""

    @property
    def acted_ns(self) -> int:
        return self.finished_ns if self.acts_at_return else self.began_ns

    @property
    def soonest_ns(self) -> int:
        """The earliest that it may have acted, since a stall can come after the act as well."""
        if self.usual_ns is None:
            return self.acted_ns
        return min(self.began_ns + self.usual_ns, self.acted_ns)

    @property
    def onset_ns(self) -> int:
        """When it began, or for a command that stalled, when it might as well have begun."""
        return max(self.began_ns, self.acted_ns - AT_ONCE_NS)


class Delivery:
    """The worst lateness and length error among one segment's cues."""

    def __init__(self, tolerance: Tolerance) -> None:
        self._tolerance = tolerance
        self._late_ns = self._length_error_ns = self._worst_fault_ns = 0
        self._late = self._wrong_length = ""
        self._last: Firing | None = None

    def add_cue(self, cue: Firing, previous: Firing | None) -> Firing:
        """Take a cue, and the one that the device fired before it in any segment.

        Returns the cue with its `excused_ns`, to be the next one's `previous`.
        """
        queued = previous is not None and previous.planned_ns == cue.planned_ns
        carried_ns = self._last.excused_ns if self._last else 0
        if previous and queued:
            late_ns = cue.acted_ns - previous.finished_ns
            cue = replace(cue, excused_ns=carried_ns + previous.finished_ns - previous.onset_ns)
        else:
            held_ns = firing_time(cue.planned_ns, previous, self._tolerance) - cue.planned_ns
            cue = replace(cue, excused_ns=min(carried_ns, held_ns))
            late_ns = cue.acted_ns - cue.planned_ns - cue.excused_ns
        self.add_lateness(cue.command, late_ns)
        if (last := self._last) and not queued:
            what = f"the time from `{last.command}` to `{cue.command}`"
            for lasted_ns in (cue.soonest_ns - last.acted_ns, cue.acted_ns - last.soonest_ns):
                self.add_length(what, cue.planned_ns - last.planned_ns, lasted_ns)
        self._last = cue
        return cue

    def add_lateness(self, command: str, late_ns: int) -> None:
        if late_ns > self._late_ns:
            self._late_ns = late_ns
            if late_ns > self._tolerance.late_ms * 1e6:
                self._late = f"`{command}` was {late_ns / 1e6:.0f} ms late"

    def add_length(self, what: str, planned_ns: int, lasted_ns: int) -> None:
        error_ns = lasted_ns - planned_ns
        self._length_error_ns = max(self._length_error_ns, error_ns, key=abs)
        if abs(error_ns) > max(_allowed_ns(self._tolerance, planned_ns), self._worst_fault_ns):
            self._worst_fault_ns = abs(error_ns)
            self._wrong_length = (
                f"{what} was {lasted_ns / 1e6:.0f} ms, not {planned_ns / 1e6:.0f} ms"
            )

    def fill(self, played: Played) -> None:
        played.late_ns, played.length_error_ns = self._late_ns, self._length_error_ns
        played.faults.extend(filter(None, [self._late, self._wrong_length]))


def firing_time(planned_ns: int, previous: Firing | None, tolerance: Tolerance) -> int:
    """When to fire a cue, so that lateness is made up by degrees and never in a burst.

    After a small delay each span keeps its length, well within the tolerance. After one that has
    made the trial bad anyway, spans are halved until the device is on time again.
    """
    if previous is None:
        return planned_ns
    behind_ns = previous.onset_ns - previous.planned_ns
    span_ns = planned_ns - previous.planned_ns
    made_up_ns = span_ns / 2
    if behind_ns - previous.excused_ns <= tolerance.late_ms * 1e6:
        made_up_ns = min(made_up_ns, _allowed_ns(tolerance, span_ns) / 2)
    return planned_ns + max(round(behind_ns - made_up_ns), 0)


def _allowed_ns(tolerance: Tolerance, length_ns: int) -> float:
    return max(tolerance.length_ms * 1e6, length_ns * tolerance.length_percent / 100)
