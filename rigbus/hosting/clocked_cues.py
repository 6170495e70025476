"""Hands a clocked device its segments, and records what the reader needs to render them again."""

from collections.abc import Sequence
from dataclasses import asdict

from rigbus.bus.dispatcher import Dispatcher
from rigbus.bus.service import Service
from rigbus.clocked import ClockedCue, ClockedSegment
from rigbus.hosting.device_lifecycle import DeviceLifecycle
from rigbus.v1.bus_pb2 import Arm, Armed, Start


class ClockedCues:
    """Makes the calls of `rigbus.clocked` for one device. Times here are on the rig clock."""

    def __init__(
        self, service: Service, dispatcher: Dispatcher, lifecycle: DeviceLifecycle
    ) -> None:
        self._clock, self._dispatcher, self._lifecycle = service.clock, dispatcher, lifecycle
        self._commands = {info.name for info in service.card.description.commands if info.clocked}
        self._armed: dict[int, ClockedSegment] = {}

    def arm(self, arm: Arm, armed: Armed) -> None:
        """Tell in `armed` where the clock stands, and show the device its cues."""
        armed.end_ns = self.latest_end_ns()
        armed.pace = self._lifecycle.use_clock(lambda device: device.pace)
        segment = self._armed[arm.segment] = self._segment(arm)
        self._lifecycle.use_clock(lambda device: device.arm_segment(segment))

    def latest_end_ns(self) -> int:
        end_ns = self._lifecycle.use_clock(lambda device: device.latest_end_ns())
        return end_ns and self._clock.to_rig(end_ns)

    def start(self, arm: Arm, start: Start) -> int:
        """Have a segment played, and return when it will really start."""
        segment, due_ns = self._segment(arm, start.offsets_ns), self._clock.to_local(start.start_ns)
        start_ns = self._lifecycle.use_clock(
            lambda device: device.start_segment(segment, due_ns, follows=start.follows)
        )
        return self.record(arm, start_ns, start.offsets_ns)

    def drop(self, started: Sequence[int]) -> None:
        """Forget all segments, and record which of those that were started will not play out."""
        self._armed.clear()
        if started:
            self._lifecycle.link.publish("dropped_segments", {"ids": [*map(str, started)]})

    def arm_trigger(self, arm: Arm) -> None:
        segment = self._segment(arm)
        self._lifecycle.use_clock(lambda device: device.arm_trigger(segment))

    def record(self, arm: Arm, local_start_ns: int, offsets_ns: Sequence[int] = ()) -> int:
        """Record a segment that starts at a local time, and return that on the rig clock."""
        clocking = self._lifecycle.use_clock(lambda device: device.clocking)
        fields = {
            "id": str(arm.segment),
            "trial": arm.trial,
            "length_s": onset_s(arm, -1, offsets_ns),
            "rate_hz": clocking.rate_hz,
            "outputs": [asdict(output) for output in clocking.outputs],
        }
        self._lifecycle.link.publish("segments", fields, time_ns=local_start_ns)
        return self._clock.to_rig(local_start_ns)

    def _segment(self, arm: Arm, offsets_ns: Sequence[int] = ()) -> ClockedSegment:
        """The segment as it was armed, unless time has been put into it."""
        if (armed := self._armed.pop(arm.segment, None)) and not offsets_ns:
            return armed
        cues = tuple(
            ClockedCue(onset_s(arm, n, offsets_ns), call.command, self._dispatcher.check(call)[1])
            for n, cue in enumerate(arm.cues)
            if not cue.hook and (call := cue.call).command in self._commands
        )
        return ClockedSegment(arm.trial, cues, onset_s(arm, -1, offsets_ns), arm.ends_trial)


def onset_s(arm: Arm, index: int, offsets_ns: Sequence[int]) -> float:
    """A cue's onset, with any time that was put in before it. The last marks the segment's end."""
    cue = arm.cues[index]
    return round(cue.onset_s + (offsets_ns[index] - cue.offset_ns if offsets_ns else 0) / 1e9, 9)
