"""Fires a device's cues at their deadlines, in their written order, on the main thread."""

import contextlib
import statistics
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from rigbus.bus import replies, values
from rigbus.bus.description import COMMAND_TIMEOUT_S
from rigbus.bus.dispatcher import Dispatcher
from rigbus.bus.endpoint import Respond
from rigbus.bus.service import Service
from rigbus.bus.timers import DueAction
from rigbus.device import HOOKS, TrialInfo
from rigbus.errors import CommandError, InputError, StoppedError, UnavailableError
from rigbus.hosting.clocked_cues import ClockedCues, onset_s
from rigbus.hosting.delivery import AT_ONCE_NS, Delivery, Firing, firing_time
from rigbus.hosting.device_lifecycle import DeviceLifecycle
from rigbus.hosting.lease import Lease
from rigbus.v1.bus_pb2 import CAUSE_UNAVAILABLE, Answer, Arm, Armed, Cue, Reply, Request, Start
from rigbus.v1.description_pb2 import CommandInfo

_REMEMBERED = 64
_TIMED_CUES = 15
_AFTER_THE_DEVICES_TIMERS = 1


@dataclass
class _Segment:
    """A device's cues for one stretch of a trial, and how far they have been played."""

    arm: Arm
    start: Start = field(default_factory=Start)
    respond: Respond | None = None
    fired: int = 0
    prepared: int = -1
    """The index of the latest cue that has been prepared."""
    errors: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    delivery: Delivery | None = None
    clock_start_ns: int = 0
    """When a sample clock starts it. It stays 0 if the device refuses it."""
    clock_end_ns: int = 0
    """When that clock reaches its end, as last heard while it was the latest to be started."""
    edge_ns: int = 0
    """When the trigger came that ends it."""

    def planned_ns(self, index: int) -> int:
        offsets = self.start.offsets_ns
        return self.time_at(offsets[index] if offsets else self.arm.cues[index].offset_ns)

    def time_at(self, offset_ns: int) -> int:
        """The rig time of an offset, at the pace of the run's sample clock."""
        return self.start.start_ns + round(offset_ns * (self.start.pace or 1))


class CuePlayer:
    """Holds the cues that a device was armed with, and fires them once their start is named."""

    def __init__(
        self, service: Service, dispatcher: Dispatcher, lifecycle: DeviceLifecycle, lease: Lease
    ) -> None:
        self._service, self._clock = service, service.clock
        self._dispatcher, self._lifecycle, self._lease = dispatcher, lifecycle, lease
        is_clocked = service.card.description.HasField("clock")
        self._clocked = ClockedCues(service, dispatcher, lifecycle) if is_clocked else None
        self._armed: dict[int, _Segment] = {}
        self._started: deque[_Segment] = deque()
        self._finished: OrderedDict[int, Reply] = OrderedDict()
        self._timer: DueAction | None = None
        self._previous: Firing | None = None
        self._quickest_ns: dict[str, int] = {}
        self._cue_lengths_ns = deque([0], maxlen=_TIMED_CUES)
        self._commanded_trial = 0
        self._waiting_news: deque[Callable[[_Segment], None]] = deque(maxlen=_REMEMBERED)

    def arm(self, request: Request, _: Respond) -> Reply:
        arm = request.arm
        self._lease.check(arm.lease, time.monotonic())
        if arm.segment not in self._finished:
            self._armed.setdefault(arm.segment, _Segment(arm))
        armed = Armed(cue_ns=statistics.median_high(self._cue_lengths_ns))
        if prepared := set(self._service.card.description.prepared):
            for index, cue in enumerate(arm.cues):
                if cue.call.command in prepared and (needed_ns := self._preparation_ns(cue)):
                    armed.preparation_ns[index] = needed_ns
        if self._clocked and (segment := self._armed.get(arm.segment)):
            with _noting_errors(segment):
                self._clocked.arm(arm, armed)
            if self._started:
                self._started[-1].clock_end_ns = armed.end_ns
        return Reply(armed=armed)

    def start(self, request: Request, respond: Respond) -> Reply | None:
        """Begin an armed segment. A repeated request changes only where the reply goes."""
        start = request.start
        if start.segment in self._finished:
            return self._finished[start.segment]
        self._lease.check(start.lease, time.monotonic())
        if (segment := self._armed.get(start.segment)) is None:
            raise UnavailableError("it was made safe, and dropped its cues")
        is_new = segment.respond is None
        if is_new and self._clocked and not (segment.clock_start_ns or segment.errors):
            with _noting_errors(segment):
                segment.clock_start_ns = self._clocked.start(segment.arm, start)
        segment.respond = respond
        if is_new:
            segment.start = start
            segment.delivery = Delivery(start.tolerance) if start.HasField("tolerance") else None
            for news in self._waiting_news if segment.arm.trial == self._commanded_trial else ():
                news(segment)
            self._waiting_news.clear()
            self._started.append(segment)
            if len(self._started) == 1:
                self._schedule()
            elif start.prepare_ns:  # that may come before the hook which is next
                self._reschedule()
        return None

    def report_length(self, what: str, planned_s: float, lasted_s: float) -> None:
        def judge(segment: _Segment) -> None:
            if segment.delivery:
                segment.delivery.add_length(what, round(planned_s * 1e9), round(lasted_s * 1e9))

        self._tell(judge)

    def report_fault(self, fault: str) -> None:
        """Make the playing trial bad, and let it play on."""
        self._tell(lambda segment: segment.faults.append(fault))

    def fail_trial(self, reason: str) -> None:
        """Take an error between cues. Unless errors are forgiven, the scheduler hears at once."""
        self._tell(lambda segment: segment.errors.append(reason))
        self._reschedule()

    @property
    def has_stimulated(self) -> bool:
        """Whether it is in a trial in which it has had a command."""
        return bool(self._started) and self._started[0].arm.trial == self._commanded_trial

    def _tell(self, news: Callable[[_Segment], None]) -> None:
        """Give news to the playing segment. During a barrier, it waits for the trial's next."""
        if self._started:
            news(self._started[0])
        else:
            self._waiting_news.append(news)

    def drop_all(self) -> None:
        self._drop(self._lease.ended)

    def _drop(self, error: UnavailableError) -> None:
        if self._clocked:
            self._clocked.drop([key for key, each in self._armed.items() if each.clock_start_ns])
        while self._started:
            self._finish(replies.failure(error))
        self._armed.clear()
        self._previous, self._commanded_trial = None, 0

    def _reschedule(self) -> None:
        """Choose the next step anew, unless one is running now, which will do so as it ends."""
        if self._timer and not self._timer.cancelled:
            self._timer.cancel()
            self._schedule()

    def _schedule(self) -> None:
        """Set a timer for the next step. Each is timed anew, to follow the clock's estimate."""
        while self._started:
            segment = self._started[0]
            stopped = segment.errors and not segment.start.forgiving
            if segment.fired < len(segment.arm.cues) and not stopped:
                self._schedule_step(segment)
                return
            reply = Reply()
            reply.played.finished_ns = segment.edge_ns or self._clock.rig_now_ns()
            if segment.clock_start_ns and segment.arm.ends_trial:
                reply.played.clock_end_ns = self._clock_end_ns(segment)
            reply.played.errors.extend(segment.errors)
            reply.played.faults.extend(dict.fromkeys(segment.faults))
            if segment.delivery:
                segment.delivery.fill(reply.played)
            self._finish(reply)
            if stopped:
                self._drop(UnavailableError("an earlier cue failed"))

    def _clock_end_ns(self, segment: _Segment) -> int:
        assert self._clocked
        if segment is self._started[-1]:
            with contextlib.suppress(UnavailableError), _noting_errors(segment):
                return self._clocked.latest_end_ns()
        return segment.clock_end_ns

    def _schedule_step(self, segment: _Segment) -> None:
        cue, planned_ns = segment.arm.cues[segment.fired], segment.planned_ns(segment.fired)
        for owner, index in islice(self._commands_to_come(), 1):
            if index in owner.start.prepare_ns and owner.prepared != index:
                prepare_ns = owner.time_at(owner.start.prepare_ns[index])
                if prepare_ns < planned_ns or not cue.hook:
                    self._set_timer(segment, prepare_ns, partial(self._prepare, owner, index))
                    return
        if cue.hook:
            info = TrialInfo(**values.read_map(cue.call.params))
            self._set_timer(segment, planned_ns, partial(self._hook, segment, cue, info))
        else:
            self._schedule_command(segment, cue, planned_ns)

    def _commands_to_come(self) -> Iterator[tuple[_Segment, int]]:
        for segment in self._started:
            cues = segment.arm.cues
            yield from ((segment, n) for n in range(segment.fired, len(cues)) if not cues[n].hook)

    def _schedule_command(self, segment: _Segment, cue: Cue, planned_ns: int) -> None:
        """Do now whatever need not wait for the deadline."""
        try:
            info, params = self._dispatcher.check(cue.call)
        except InputError as error:
            refuse = partial(self._fired, segment, cue, replies.failure(error))
            self._set_timer(segment, planned_ns, refuse)
            return
        arm = segment.arm
        answer = Answer(id=f"{arm.segment}.{segment.fired}", command=info.name)
        answer.deadline_ns, answer.planned_ns, answer.trial = planned_ns, planned_ns, arm.trial

        def perform() -> None:
            if info.trigger:
                self._arm_trigger(segment)
            reply, *times_ns = self._dispatcher.carry_out(answer, cue.call, info, params)
            if info.trigger and not reply.error:
                self._take_edge(segment, values.read(reply.result))
            else:
                self._note_firing(segment, info, planned_ns, *times_ns)
            self._fired(segment, cue, reply)

        if info.clocked:
            self._set_timer(segment, planned_ns, partial(self._record_clocked, segment, answer))
        else:
            self._set_timer(segment, planned_ns, perform, answer)

    def _record_clocked(self, segment: _Segment, answer: Answer) -> None:
        """Record and judge a cue that the sample clock has begun. Only its start can be late."""
        cue, planned_ns = segment.arm.cues[segment.fired], answer.planned_ns
        if segment.clock_start_ns:
            actual_ns = planned_ns + segment.clock_start_ns - segment.start.start_ns
            onset = {"onset_s": onset_s(segment.arm, segment.fired, segment.start.offsets_ns)}
            self._dispatcher.record_clocked(answer, cue.call, actual_ns, onset)
            if segment.delivery:
                segment.delivery.add_lateness(answer.command, actual_ns - planned_ns)
            self._commanded_trial = segment.arm.trial
        segment.fired += 1

    def _arm_trigger(self, segment: _Segment) -> None:
        assert self._clocked
        with contextlib.suppress(UnavailableError), _noting_errors(segment):  # the cue fails too
            self._clocked.arm_trigger(self._armed[segment.arm.segment + 1].arm)

    def _take_edge(self, segment: _Segment, local_ns: int) -> None:
        assert self._clocked
        following, self._previous = self._armed[segment.arm.segment + 1], None
        with contextlib.suppress(UnavailableError):  # it is about to drop its cues
            segment.edge_ns = self._clocked.record(following.arm, local_ns)
            following.clock_start_ns = segment.edge_ns

    def _set_timer(
        self,
        segment: _Segment,
        planned_ns: int,
        step: Callable[[], None],
        answer: Answer | None = None,
    ) -> None:
        """Run a step on time, and then schedule the next. A command has an answer to journal."""
        previous = self._previous if segment.delivery else None
        fire_ns = self._clock.to_local(firing_time(planned_ns, previous, segment.start.tolerance))
        due_ns = self._clock.to_local(planned_ns)

        def fire() -> None:
            if self._lease.holds(segment.start.lease, time.monotonic()):
                with self._lifecycle.due_at(due_ns):
                    step()
                self._schedule()
            elif answer:
                self._dispatcher.withdraw(answer)

        journal = partial(self._dispatcher.begin, answer) if answer else None
        self._timer = self._service.timers.add(fire_ns, fire, _AFTER_THE_DEVICES_TIMERS, journal)

    def _fired(self, segment: _Segment, cue: Cue, reply: Reply) -> None:
        segment.fired += 1
        if reply.cause == CAUSE_UNAVAILABLE:
            self._drop((StoppedError if reply.stopped else UnavailableError)(reply.error))
        elif reply.error:
            segment.errors.append(f"{cue.call.command}: {reply.error}")

    def _note_firing(
        self, segment: _Segment, info: CommandInfo, planned_ns: int, began_ns: int, finished_ns: int
    ) -> None:
        name, quickest, took_ns = info.name, self._quickest_ns, finished_ns - began_ns
        usual_ns = quickest.get(name, min(quickest.values(), default=0))
        is_quick = usual_ns <= AT_ONCE_NS
        # A command that has returned at once before, and now does not, has stalled on its way.
        at_return = self._service.card.description.acts_at_return or (is_quick and name in quickest)
        at_return &= not info.barrier
        bounds_ns = [usual_ns] if is_quick else []
        if (act_ns := self._lifecycle.link.act_ns) >= began_ns:
            bounds_ns.append(act_ns - began_ns)
        least_ns = min(bounds_ns, default=None)
        firing = Firing(name, planned_ns, began_ns, finished_ns, at_return, least_ns)
        if segment.delivery:
            firing = segment.delivery.add_cue(firing, self._previous)
        self._previous = None if info.barrier else firing
        self._commanded_trial = segment.arm.trial
        if not info.barrier:
            self._cue_lengths_ns.append(took_ns)
            quickest[name] = min(quickest.get(name, took_ns), took_ns)

    def _preparation_ns(self, cue: Cue) -> int:
        with contextlib.suppress(InputError, CommandError):  # the cue will fail, and say why
            info, params = self._dispatcher.check(cue.call)
            return round(self._lifecycle.preparation_s(info.name, params) * 1e9)
        return 0

    def _prepare(self, segment: _Segment, index: int) -> None:
        segment.prepared = index
        with contextlib.suppress(Exception):  # unprepared, the cue fails too, and is recorded
            self._lifecycle.prepare_cue(*self._dispatcher.check(segment.arm.cues[index].call))

    def _hook(self, segment: _Segment, cue: Cue, info: TrialInfo) -> None:
        reply = Reply()
        try:
            if cue.call.command in HOOKS:
                self._lifecycle.hook(cue.call.command, info, COMMAND_TIMEOUT_S)
        except Exception as error:
            reply = replies.failure(error)
        self._fired(segment, cue, reply)

    def _finish(self, reply: Reply) -> None:
        segment = self._started.popleft()
        self._armed.pop(segment.arm.segment, None)
        self._finished[segment.arm.segment] = reply
        if len(self._finished) > _REMEMBERED:
            self._finished.popitem(last=False)
        if segment.respond:
            segment.respond(reply)


@contextlib.contextmanager
def _noting_errors(segment: _Segment) -> Iterator[None]:
    """Make a clocked device's refusal an error of the segment, as that of a cue would be."""
    try:
        yield
    except UnavailableError:
        raise
    except Exception as error:
        segment.errors.append(replies.explain(error))
