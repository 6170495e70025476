"""One attempt at one trial: arming the devices, naming each segment's start, and hearing back."""

import itertools
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from rigbus.bus.caller import Pending
from rigbus.bus.service import Service
from rigbus.v1.bus_pb2 import CAUSE_UNAVAILABLE, Request, Start
from rigbus.v1.record_pb2 import Log, Record

from .leased_devices import LeasedDevices
from .progress import QueuedTrial
from .segments import OPERATOR, Segment
from .waiter import Ending

LEAD_NS = 4_000_000
"""Between naming a start that follows no other trial, and that start."""

# The devices are asked about a trial only once the next one's first cues are out of the way.
SETTLE_NS = 3_000_000
_ARM_S = 30.0

_segment_ids = itertools.count(time.time_ns())


class TrialAttempt:
    """One playing of a trial on the run's devices.

    end_ns: when the trial ends, once no barrier remains to make that unknown.
    """

    def __init__(
        self,
        service: Service,
        devices: LeasedDevices,
        queued: QueuedTrial,
        segments: list[Segment],
        number: int,
        notify: Callable[[str, str], None],
    ) -> None:
        self.queued = queued
        self.start_ns = 0
        self.end_ns: int | None = None
        self._service, self._devices, self._notify = service, devices, notify
        self._segments = deque((next(_segment_ids), segment) for segment in segments)
        self._segment = Segment()
        self._segment_end_ns = 0
        self._logs: deque[tuple[int, Mapping[str, Any]]] = deque()
        self._started: list[tuple[str, Pending]] = []
        self.devices = {name for segment in segments for name in segment.arms}
        self._leases = {d.name: d.lease for d in devices.present if d.name in self.devices}
        self._armed = [
            (name, self._arm(name, segment_id, segment, number))
            for segment_id, segment in self._segments
            for name in segment.arms.keys() & self._leases
        ]

    @property
    def awaits_operator(self) -> bool:
        now_ns = self._service.clock.rig_now_ns()
        return self._segment.barrier == OPERATOR and now_ns >= self._segment_end_ns

    @property
    def left_ns(self) -> int:
        """The planned time that is left, counting barriers as taking none."""
        later_ns = sum(segment.length_ns for _, segment in list(self._segments))
        return max(self._segment_end_ns - self._service.clock.rig_now_ns(), 0) + later_ns

    def is_armed(self) -> bool:
        return all(request.done or not self._holds(name) for name, request in self._armed)

    def start(self, start_ns: int) -> None:
        self.start_ns = start_ns
        self._start_segment(start_ns)

    def advance(self, operator_proceeds: bool) -> bool:
        """Move on as far as can be. True once it has been played to its end, and vouched for.

        Raises Ending if a critical device fails a command.
        """
        now_ns = self._service.clock.rig_now_ns()
        self._hear_devices()
        self._publish_logs(now_ns)
        while self._segments and now_ns >= self._segment_end_ns and not self._devices.missing():
            barrier = self._segment.barrier
            waiting = any(name == barrier for name, _ in self._started)
            if waiting or (barrier == OPERATOR and not operator_proceeds):
                return False
            self._start_segment(now_ns + LEAD_NS)
        if self.end_ns is None or self._started or now_ns < self.end_ns + SETTLE_NS:
            return False
        return self._devices.held_until(self.end_ns) and not self._devices.missing()

    def abandon(self) -> None:
        for _, request in self._armed + self._started:
            self._service.bus.caller.forget(request)

    def _holds(self, name: str) -> bool:
        return self._devices.by_name[name].lease == self._leases.get(name)

    def _arm(self, name: str, segment_id: int, segment: Segment, number: int) -> Pending:
        arm = segment.arms[name]
        arm.lease, arm.segment, arm.trial = self._leases[name], segment_id, number
        return self._service.bus.caller.send(name, Request(arm=arm), _ARM_S)

    def _start_segment(self, start_ns: int) -> None:
        segment_id, self._segment = self._segments.popleft()
        segment = self._segment
        self._segment_end_ns = start_ns + segment.length_ns
        self._logs += [(start_ns + offset_ns, params) for offset_ns, params in segment.logs]
        timeout_s = segment.length_ns / 1e9 + segment.patience_s + _ARM_S
        for name in filter(self._holds, segment.arms):
            start = Start(lease=self._leases[name], segment=segment_id, start_ns=start_ns)
            start.forgiving = self._forgives(name)
            request = self._service.bus.caller.send(name, Request(start=start), timeout_s)
            self._started.append((name, request))
        if not self._segments:
            self.end_ns = self._segment_end_ns

    def _forgives(self, name: str) -> bool:
        """Whether a device goes on after a failed cue, as all do in the posttrial's clean-up."""
        return self.queued.trial.phase == "posttrial" or not self._devices.by_name[name].critical

    def _hear_devices(self) -> None:
        for name, request in list(self._started):
            if request.done or not self._holds(name):
                self._started.remove((name, request))
                self._service.bus.caller.forget(request)
                self._hear(name, request)

    def _hear(self, name: str, request: Pending) -> None:
        reply = request.reply
        if reply is None or reply.cause == CAUSE_UNAVAILABLE:
            if self._holds(name):
                self._devices.lose(
                    self._devices.by_name[name], reply.error if reply else "it is stuck"
                )
            return
        for error in [reply.error] if reply.error else reply.played.errors:
            text = f"'{name}' failed in '{self.queued.trial.condition}': {error}"
            if not self._forgives(name):
                raise Ending("failed", text)
            self._notify("WARNING", text)

    def _publish_logs(self, now_ns: int) -> None:
        while self._logs and self._logs[0][0] <= now_ns:
            time_ns, params = self._logs.popleft()
            text = ": ".join(str(params[key]) for key in ("label", "message") if params.get(key))
            log = Log(level=str(params.get("level", "INFO")), text=text)
            local_ns = self._service.clock.to_local(time_ns)
            self._service.recorder.publish(Record(stream="log", time_ns=local_ns, log=log))
