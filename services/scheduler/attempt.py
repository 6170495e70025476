"""One attempt at one trial: arming the devices, naming each segment's start, and hearing back."""

import itertools
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from rigbus.bus.caller import Pending
from rigbus.bus.service import Service
from rigbus.hosting.delivery import Delivery
from rigbus.service_names import SCHEDULER
from rigbus.v1.bus_pb2 import CAUSE_UNAVAILABLE, Armed, Played, Request, Start, Tolerance
from rigbus.v1.record_pb2 import Log, Record

from .leased_devices import LeasedDevices
from .progress import QueuedTrial
from .segments import OPERATOR, Segment
from .timetable import Timetable, make_timetable
from .waiter import Ending

# The devices are asked about a trial only once the next one's first cues are out of the way.
SETTLE_NS = 3_000_000
_ARM_S = 30.0
_MOST_DRIFT_NS = 50_000_000

_segment_ids = itertools.count(time.time_ns())


@dataclass
class TrialDelivery:
    """How well a trial's stimuli were delivered, over all its devices."""

    late_ns: int = 0
    length_error_ns: int = 0
    faults: list[str] = field(default_factory=list)
    worth_repeating: bool = True
    """False once a cue was missed or refused, as it would be in another attempt."""

    def add(self, device: str, played: Played) -> None:
        self.late_ns = max(self.late_ns, played.late_ns)
        self.length_error_ns = max(self.length_error_ns, played.length_error_ns, key=abs)
        self.worth_repeating &= not played.errors
        self.faults += [f"'{device}': {fault}" for fault in (*played.errors, *played.faults)]

    @property
    def reason(self) -> str:
        """Why the trial is bad. Empty if it is not."""
        return "; ".join(dict.fromkeys(self.faults))


class TrialAttempt:
    """One playing of a trial on the run's devices.

    end_ns: when the trial ends, once no barrier remains to make that unknown.
    end_known_ns: when that became known.
    on_new_start: called if the trial turns out to start later, at a trigger.
    tolerance: None in a rehearsal, which is neither judged on its timing nor prepared for.
    """

    def __init__(
        self,
        service: Service,
        devices: LeasedDevices,
        queued: QueuedTrial,
        segments: list[Segment],
        number: int,
        tolerance: Tolerance | None,
        notify: Callable[[str, str], None],
    ) -> None:
        self.queued, self.tolerance = queued, tolerance
        self.start_ns = self.end_known_ns = 0
        self.end_ns: int | None = None
        self.delivery = TrialDelivery()
        self.on_new_start: Callable[[int], None] = lambda _: None
        self._service, self._devices, self._notify = service, devices, notify
        self._pace, self._followed = 0.0, ("", 0)
        self._only_waited = True
        self._segments = deque((next(_segment_ids), segment) for segment in segments)
        self._segment = Segment()
        self._segment_end_ns = self._played_ns = 0
        self._returned_ns: dict[str, int] = {}
        self._logs: deque[tuple[int, Mapping[str, Any]]] = deque()
        self._started: list[tuple[str, Pending]] = []
        self.devices = {name for segment in segments for name in segment.arms}
        self._leases = {d.name: d.lease for d in devices.present if d.name in self.devices}
        self._armed = {
            (segment_id, name): self._arm(name, segment_id, segment, number)
            for segment_id, segment in self._segments
            for name in segment.arms.keys() & self._leases
        }

    @property
    def awaits_operator(self) -> bool:
        now_ns = self._service.clock.rig_now_ns()
        return self._segment.barrier == OPERATOR and now_ns >= self._segment_end_ns

    @property
    def awaits_trigger(self) -> bool:
        now_ns = self._service.clock.rig_now_ns()
        return self._segment.awaits_trigger and now_ns >= self._segment_end_ns

    @property
    def awaits_samples(self) -> bool:
        """Whether it has been played, but a sample clock has yet to record it to its end."""
        return bool(self._played_ns) and any(
            device.health.heard_ns < (self.end_ns or 0) and not device.health.silence
            for device in self._devices.present
            if device.description and device.description.HasField("clock")
        )

    @property
    def has_clocked_cues(self) -> bool:
        return bool(self._segment.leads_ns)

    @property
    def clock_lead_ns(self) -> int:
        """How long before the next segment's start its clocked devices must be told that."""
        return max(self._segments[0][1].leads_ns.values(), default=0)

    @property
    def left_ns(self) -> int:
        """The planned time that is left, counting barriers as taking none."""
        later_ns = sum(segment.length_ns for _, segment in list(self._segments))
        return max(self._segment_end_ns - self._service.clock.rig_now_ns(), 0) + later_ns

    @property
    def longest_preparation_ns(self) -> int:
        """The most that any device needs for one cue of the next segment."""
        needs = self._needs().values()
        return max((ns for need in needs for ns in need.preparation_ns.values()), default=0)

    def is_armed(self) -> bool:
        return all(sent.done or not self._holds(name) for (_, name), sent in self._armed.items())

    def timetable(self, follows_ns: int, ready_ns: int) -> Timetable:
        """Fit the next segment, which follows one time and cannot be acted on before another."""
        return self._fit(max(follows_ns, ready_ns + self.clock_lead_ns), ready_ns)

    def follow_clock(self, follows_ns: int) -> int:
        """Take the pace of the run's slowest sample clock, and return a time as that has it.

        follows_ns: the planned end of the trial before, or 0.
        """
        clocks = [
            (need.end_ns, name, need.pace) for name, need in self._answers().items() if need.pace
        ]
        end_ns, name, self._pace = max(clocks, default=(0, "", 0.0))
        if not follows_ns or end_ns < follows_ns - _MOST_DRIFT_NS:
            return follows_ns
        self._followed = name, end_ns
        return end_ns

    def _fit(self, start_ns: int, ready_ns: int, *, is_playing: bool = False) -> Timetable:
        return make_timetable(
            self._segments[0][1],
            self._needs(),
            self._devices.descriptions,
            start_ns=start_ns,
            ready_ns=ready_ns,
            idle_ns=self._devices.idle_ns,
            is_playing=is_playing,
        )

    def start(self, timetable: Timetable) -> None:
        self.start_ns = timetable.start_ns
        self._start_segment(timetable)

    def note_late_start(self, late_ns: int, after: str = "", span_ns: int = 0) -> None:
        """Take the time by which its start, or what follows a barrier, was named too late.

        span_ns: how long after the barrier its next cue should have come.
        """
        if self.tolerance is None or late_ns <= 0:
            return
        delivery, played = Delivery(self.tolerance), Played()
        if span_ns:
            delivery.add_length(f"the wait after {after}", span_ns, span_ns + late_ns)
        delivery.fill(played)
        played.late_ns = late_ns
        if late_ns > self.tolerance.late_ms * 1e6:
            what = f"what follows {after}" if after else "the trial"
            played.faults.append(f"{what} began {late_ns / 1e6:.0f} ms late")
        self.delivery.add(SCHEDULER, played)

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
            self._start_after_barrier(now_ns)
        if self.end_ns is None or self._started or now_ns < self.end_ns + SETTLE_NS:
            return False
        # Only a report made after the last cue tells of a reply that is still owed for it.
        self._played_ns = self._played_ns or now_ns
        is_vouched = self._devices.held_until(self._played_ns) and not self._devices.missing()
        return is_vouched and not self.awaits_samples

    def abandon(self) -> None:
        for request in [*self._armed.values(), *(request for _, request in self._started)]:
            self._service.bus.caller.forget(request)

    def _holds(self, name: str) -> bool:
        return self._devices.by_name[name].lease == self._leases.get(name)

    def _arm(self, name: str, segment_id: int, segment: Segment, number: int) -> Pending:
        arm = segment.arms[name]
        arm.lease, arm.segment, arm.trial = self._leases[name], segment_id, number
        return self._service.bus.caller.send(name, Request(arm=arm), _ARM_S)

    def _needs(self) -> dict[str, Armed]:
        return self._answers() if self.tolerance else {}

    def _answers(self) -> dict[str, Armed]:
        segment_id, segment = self._segments[0]
        names = filter(self._holds, segment.arms)
        answers = ((name, self._armed[segment_id, name].reply) for name in names)
        return {name: reply.armed for name, reply in answers if reply}

    def _start_after_barrier(self, now_ns: int) -> None:
        """Time the next segment from the barrier's return, as far as its first cue allows."""
        barrier, lead_ns = self._segment.barrier, self._devices.lead_ns
        due_ns = max(self._returned_ns.pop(str(barrier), now_ns), self._segment_end_ns)
        if self._segment.awaits_trigger:
            self._start_at_edge(due_ns, now_ns + lead_ns)
            return
        segment, ready_ns = self._segments[0][1], now_ns + lead_ns
        offsets = (cue.offset_ns for arm in segment.arms.values() for cue in arm.cues[:1])
        first_ns = min([segment.length_ns, *offsets])
        start_ns = max(due_ns, ready_ns - first_ns)
        if any(not cue.hook for arm in segment.arms.values() for cue in arm.cues[:1]):
            self.note_late_start(
                start_ns - due_ns - 2 * lead_ns, f"the call to '{barrier}'", first_ns
            )
        if self._segments[0][1].leads_ns:
            start_ns = max(start_ns, ready_ns + self.clock_lead_ns)
        self._start_segment(self._fit(start_ns, ready_ns))

    def _start_at_edge(self, edge_ns: int, ready_ns: int) -> None:
        """Follow a sample clock that is playing the segment already, so no time can be put in."""
        if self._only_waited:
            self.start_ns = edge_ns
            self.on_new_start(edge_ns)
        self._start_segment(self._fit(edge_ns, ready_ns, is_playing=True))

    def _start_segment(self, timetable: Timetable) -> None:
        segment_id, self._segment = self._segments.popleft()
        segment, length_ns = self._segment, timetable.end_ns - timetable.start_ns
        self._segment_end_ns = timetable.start_ns + round(length_ns * (self._pace or 1))
        self._only_waited &= segment.is_only_a_trigger
        self._devices.idle_ns |= timetable.idle_ns
        self._logs += zip(timetable.logs_ns, (params for _, params in segment.logs), strict=True)
        timeout_s = (timetable.end_ns - timetable.first_ns) / 1e9 + segment.patience_s + _ARM_S
        for name, arm in segment.arms.items():
            if not self._holds(name):
                if not all(cue.hook for cue in arm.cues):
                    self._leave_out(name)
                continue
            start = Start(
                lease=self._leases[name],
                segment=segment_id,
                start_ns=timetable.start_ns,
                forgiving=self._forgives(name),
                offsets_ns=timetable.cue_offsets.get(name),
                prepare_ns=timetable.prepare_offsets.get(name),
                tolerance=self.tolerance,
                pace=self._pace,
                follows=self._followed == (name, timetable.start_ns),
            )
            request = self._service.bus.caller.send(name, Request(start=start), timeout_s)
            self._started.append((name, request))
        if not self._segments:
            self.end_ns = self._segment_end_ns
            self.end_known_ns = self._service.clock.rig_now_ns()

    def _forgives(self, name: str) -> bool:
        """Whether a device goes on after a failed cue, as all do in the posttrial's clean-up."""
        return self.queued.trial.phase == "posttrial" or not self._devices.by_name[name].critical

    def _counts(self, name: str) -> bool:
        """Whether a device's cues bear on the trial's outcome: not those of an optional sensor."""
        return self._devices.by_name[name].critical or self._devices.descriptions[name].has_outputs

    def _leave_out(self, name: str) -> None:
        if self._counts(name) and any(cue.device == name for cue in self.queued.trial.cues):
            self.delivery.faults.append(f"'{name}' was away, and missed its cues")
            self.delivery.worth_repeating = False

    def _hear_devices(self) -> None:
        for name, request in list(self._started):
            if request.done or not self._holds(name):
                self._started.remove((name, request))
                self._service.bus.caller.forget(request)
                self._hear(name, request)

    def _hear(self, name: str, request: Pending) -> None:
        reply = request.reply
        if reply is None or reply.cause == CAUSE_UNAVAILABLE:
            self._leave_out(name)
            if self._holds(name) or (reply and reply.stopped):
                self._devices.lose(self._devices.by_name[name], request, "it is stuck")
            return
        played = Played(errors=[reply.error]) if reply.error else reply.played
        if name == self._segment.barrier and played.finished_ns:
            self._returned_ns[name] = played.finished_ns
        if played.clock_end_ns:
            self._take_clock_end(name, played)
        for error in played.errors:
            text = f"'{name}' failed in '{self.queued.trial.condition}': {error}"
            if not self._forgives(name):
                raise Ending("failed", text)
            self._notify("WARNING", text)
        if self._counts(name):
            self.delivery.add(name, played)

    def _take_clock_end(self, name: str, played: Played) -> None:
        """Let the trial last until a sample clock has played it, and judge how far that strayed."""
        if self.end_ns is not None and played.clock_end_ns > self.end_ns + SETTLE_NS:
            self.end_ns = played.clock_end_ns
        trial = self.queued.trial
        latest_s = {cue.device: cue.offset_s for cue in trial.cues if cue.device != SCHEDULER}
        if self.tolerance and trial.duration_s and latest_s.pop(name, None) is not None:
            # Clocks part steadily, so a cue is out of step by its share of the trial's length.
            share = max(latest_s.values(), default=0) / trial.duration_s
            apart_ms = abs(played.clock_end_ns - self._segment_end_ns) * share / 1e6
            if apart_ms > self.tolerance.late_ms:
                played.faults.append(f"its clock was {apart_ms:.0f} ms out of step with other cues")

    def _publish_logs(self, now_ns: int) -> None:
        while self._logs and self._logs[0][0] <= now_ns:
            time_ns, params = self._logs.popleft()
            text = ": ".join(str(params[key]) for key in ("label", "message") if params.get(key))
            log = Log(level=str(params.get("level", "INFO")), text=text)
            local_ns = self._service.clock.to_local(time_ns)
            self._service.recorder.publish(Record(stream="log", time_ns=local_ns, log=log))
