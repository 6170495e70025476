"""Puts the time that devices need to prepare into a segment's schedule. No I/O.

A device prepares while it is idle. If it is not idle for long enough, the cue and all that comes
after it move later, on every device alike, so that no stimulus is shortened. Cues that end a
stimulus do not move with them, so that none is lengthened without need.
"""

import bisect
from collections.abc import Mapping
from dataclasses import dataclass

from rigbus.v1.bus_pb2 import Armed
from rigbus.v1.description_pb2 import Description

from .segments import Segment

_FOREVER_NS = 1 << 62

_HEAD_START = 3
"""An idle device begins to prepare this many times as early as it needs to."""


@dataclass(frozen=True)
class Timetable:
    """When a segment's cues are due."""

    start_ns: int
    first_ns: int
    """When a device first has something to do, which may be before the start."""
    end_ns: int
    logs_ns: list[int]
    idle_ns: dict[str, int]
    """When each device that prepares will be idle after this segment."""
    cue_offsets: dict[str, list[int]]
    """Each device's cues, from the start. Empty if they are all as they were armed."""
    prepare_offsets: dict[str, dict[int, int]]
    """When each device should begin to prepare a cue, by the cue's index."""


class _Insertions:
    """The time put in so far, at written offsets that never go back."""

    def __init__(self) -> None:
        self._offsets: list[int] = []
        self._totals = [0]

    def add(self, offset_ns: int, length_ns: int) -> None:
        if length_ns > 0:
            self._offsets.append(offset_ns)
            self._totals.append(self._totals[-1] + length_ns)

    def before(self, offset_ns: int) -> int:
        """Where a written offset lies for a cue that goes ahead of the time put in there."""
        return offset_ns + self._totals[bisect.bisect_left(self._offsets, offset_ns)]

    def after(self, offset_ns: int) -> int:
        """Where a written offset lies for any other cue."""
        return offset_ns + self._totals[bisect.bisect_right(self._offsets, offset_ns)]


class _PreparingDevice:
    """One device that prepares, as its commands are gone through in order."""

    def __init__(
        self,
        segment: Segment,
        name: str,
        need: Armed,
        description: Description,
        idle_ns: int,
        free_ns: int,
    ) -> None:
        self._cues, self._roles = segment.arms[name].cues, segment.roles[name]
        self._need, self._description = need, description
        self.idle_ns = idle_ns
        """When its stimulus is over."""
        self.free_ns = free_ns
        """When its latest command has returned."""
        self.commands = [(c.offset_ns, index) for index, c in enumerate(self._cues) if not c.hook]
        self.prepare: dict[int, int] = {}
        prepared_at = {self._cues[index].offset_ns: index for index in sorted(need.preparation_ns)}
        self.ahead = {
            index for offset, index in self.commands if index < prepared_at.get(offset, 0)
        }
        """Those written for a prepared cue's instant and before it, so before its preparation."""

    def lead_in_ns(self) -> int:
        """The time that its first command lacks, if that can be put in ahead of the segment."""
        if not self.commands or self.idle_ns > 0:
            return 0
        offset_ns, index = self.commands[0]
        needed_ns = self._need.preparation_ns.get(index, 0)
        return needed_ns and max(self.idle_ns, self.free_ns) + needed_ns - offset_ns

    def fit(self, offset_ns: int, index: int, inserted: _Insertions, *, may_move: bool) -> None:
        if needed_ns := self._need.preparation_ns.get(index, 0):
            from_ns = max(min(self.idle_ns, inserted.before(offset_ns)), self.free_ns)
            lacking_ns = from_ns + needed_ns - inserted.after(offset_ns)
            if may_move or lacking_ns <= 0:
                inserted.add(offset_ns, lacking_ns)
                early_ns = inserted.after(offset_ns) - _HEAD_START * needed_ns
                self.prepare[index] = max(from_ns, early_ns)
        due_ns = (inserted.before if index in self.ahead else inserted.after)(offset_ns)
        self.free_ns = max(self.free_ns, due_ns) + self._need.cue_ns
        command, lasts_ns = self._cues[index].call.command, self._roles[index].lasts_ns
        if command in self._description.prepared:
            self.idle_ns = _FOREVER_NS if lasts_ns is None else due_ns + lasts_ns
        elif command in self._description.idle_after:
            self.idle_ns = due_ns


def make_timetable(
    segment: Segment,
    needs: Mapping[str, Armed],
    descriptions: Mapping[str, Description],
    *,
    start_ns: int,
    ready_ns: int,
    idle_ns: Mapping[str, int],
    is_playing: bool = False,
) -> Timetable:
    """Fit a segment that starts at `start_ns`, or later if its first cues must be prepared.

    ready_ns: the earliest that a device could hear of it and act.
    idle_ns: when each device that prepares is idle after the segments before this one.
    is_playing: a sample clock plays it already, so nothing may move. A cue is then prepared
        ahead only if there is time for that.
    """
    devices = {
        name: _PreparingDevice(
            segment,
            name,
            need,
            descriptions[name],
            idle_ns.get(name, 0) - start_ns,
            ready_ns - start_ns,
        )
        for name, need in needs.items()
        if descriptions[name].prepared
    }
    inserted = _Insertions()
    if not is_playing:
        inserted.add(0, max((device.lead_in_ns() for device in devices.values()), default=0))
    in_turn = sorted((*command, name) for name in devices for command in devices[name].commands)
    for offset_ns, index, name in in_turn:
        devices[name].fit(offset_ns, index, inserted, may_move=not is_playing)

    delay_ns, end_ns = inserted.after(0), inserted.after(segment.length_ns)
    cues = {}
    if end_ns > segment.length_ns:
        for name in segment.arms:
            ahead = devices[name].ahead if name in devices else set()
            cues[name] = [due_ns - delay_ns for due_ns in _moved(segment, name, inserted, ahead)]
    prepare = {
        name: {index: from_ns - delay_ns for index, from_ns in device.prepare.items()}
        for name, device in devices.items()
    }
    firsts = [offsets[0] for offsets in cues.values()]
    firsts += [min(offsets.values()) for offsets in prepare.values() if offsets]
    return Timetable(
        start_ns=start_ns + delay_ns,
        first_ns=start_ns + delay_ns + min([0, *firsts]),
        end_ns=start_ns + end_ns,
        logs_ns=[start_ns + inserted.after(offset_ns) for offset_ns, _ in segment.logs],
        idle_ns={name: start_ns + max(d.idle_ns, d.free_ns) for name, d in devices.items()},
        cue_offsets=cues,
        prepare_offsets=prepare,
    )


def _moved(segment: Segment, name: str, inserted: _Insertions, ahead: set[int]) -> list[int]:
    """The offsets of one device's cues with the time put in. They keep their order."""
    cues, moved, latest_ns = segment.arms[name].cues, [], 0
    for index, (cue, role) in enumerate(zip(cues, segment.roles[name], strict=True)):
        if role.ends_ns:
            onset_ns = max(cue.offset_ns - role.ends_ns, 0)
            due_ns = inserted.after(onset_ns) + cue.offset_ns - onset_ns
        elif role.resets or index in ahead:
            due_ns = inserted.before(cue.offset_ns)
        else:
            due_ns = inserted.after(cue.offset_ns)
        if index or not cue.hook:
            due_ns = latest_ns = max(latest_ns, due_ns)
        moved.append(due_ns)
    moved[0] = min(moved[:2])  # a hook that begins the trial stays ahead of the first command
    return moved
