"""Fires a device's cues at their deadlines, in their written order, on the main thread."""

import time
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rigbus.bus import replies, values
from rigbus.bus.description import COMMAND_TIMEOUT_S
from rigbus.bus.dispatcher import Dispatcher
from rigbus.bus.endpoint import Respond
from rigbus.bus.service import Service
from rigbus.device import HOOKS, TrialInfo
from rigbus.errors import InputError, UnavailableError
from rigbus.hosting.device_lifecycle import DeviceLifecycle
from rigbus.hosting.lease import Lease
from rigbus.v1.bus_pb2 import CAUSE_UNAVAILABLE, Answer, Arm, Cue, Played, Reply, Request, Start

_REMEMBERED = 64


@dataclass
class _Segment:
    """A device's cues for one stretch of a trial, and how far they have been played."""

    arm: Arm
    start: Start | None = None
    respond: Respond | None = None
    fired: int = 0
    errors: list[str] = field(default_factory=list)


class CuePlayer:
    """Holds the cues that a device was armed with, and fires them once their start is named."""

    def __init__(
        self, service: Service, dispatcher: Dispatcher, lifecycle: DeviceLifecycle, lease: Lease
    ) -> None:
        self._service, self._dispatcher, self._lifecycle, self._lease = (
            service,
            dispatcher,
            lifecycle,
            lease,
        )
        self._armed: dict[int, _Segment] = {}
        self._started: deque[_Segment] = deque()
        self._finished: OrderedDict[int, Reply] = OrderedDict()

    def arm(self, request: Request, _: Respond) -> Reply:
        arm = request.arm
        self._lease.check(arm.lease, time.monotonic())
        if arm.segment not in self._finished:
            self._armed.setdefault(arm.segment, _Segment(arm))
        return Reply()

    def start(self, request: Request, respond: Respond) -> Reply | None:
        """Begin an armed segment. A repeated request changes only where the reply goes."""
        start = request.start
        if start.segment in self._finished:
            return self._finished[start.segment]
        self._lease.check(start.lease, time.monotonic())
        if (segment := self._armed.get(start.segment)) is None:
            raise UnavailableError("it was made safe, and dropped its cues")
        segment.respond = respond
        if segment.start is None:
            segment.start = start
            self._started.append(segment)
            if len(self._started) == 1:
                self._schedule()
        return None

    def drop_all(self) -> None:
        error = UnavailableError(self._lifecycle.problem or self._lease.ended)
        while self._started:
            self._finish(replies.failure(error))
        self._armed.clear()

    def _schedule(self) -> None:
        """Set a timer for the next cue. Each is timed anew, to follow the clock's estimate."""
        while self._started:
            segment = self._started[0]
            assert segment.start
            stopped = segment.errors and not segment.start.forgiving
            if segment.fired < len(segment.arm.cues) and not stopped:
                self._set_timer(segment, segment.start)
                return
            now_ns = self._service.clock.rig_now_ns()
            self._finish(Reply(played=Played(finished_ns=now_ns, errors=segment.errors)))
            if stopped:
                self.drop_all()

    def _set_timer(self, segment: _Segment, start: Start) -> None:
        cue = segment.arm.cues[segment.fired]
        planned_ns = start.start_ns + cue.offset_ns
        due_ns = self._service.clock.to_local(planned_ns)
        action, answer = self._prepare(segment, cue, planned_ns)

        def fire() -> None:
            if not self._lease.holds(start.lease, time.monotonic()):
                if answer:
                    self._dispatcher.withdraw(answer)
                return
            self._lifecycle.due_ns = due_ns
            reply = action()
            self._lifecycle.due_ns = 0
            if reply.cause == CAUSE_UNAVAILABLE:
                self._finish(reply)
                self.drop_all()
                return
            segment.fired += 1
            if reply.error:
                segment.errors.append(f"{cue.call.command}: {reply.error}")
            self._schedule()

        journal = partial(self._dispatcher.begin, answer) if answer else None
        self._service.timers.add(due_ns, fire, rank=1, ready=journal)

    def _prepare(
        self, segment: _Segment, cue: Cue, planned_ns: int
    ) -> tuple[Callable[[], Reply], Answer | None]:
        """Do now whatever need not wait for the deadline. A command has an entry to journal."""
        if cue.hook:
            return partial(self._hook, cue.call.command, values.read_map(cue.call.params)), None
        try:
            info, params = self._dispatcher.check(cue.call)
        except InputError as error:
            return partial(replies.failure, error), None
        arm = segment.arm
        answer = Answer(id=f"{arm.segment}.{segment.fired}", command=info.name)
        answer.deadline_ns, answer.planned_ns, answer.trial = planned_ns, planned_ns, arm.trial
        return partial(self._dispatcher.carry_out, answer, cue.call, info, params), answer

    def _hook(self, name: str, fields: dict[str, Any]) -> Reply:
        try:
            if name in HOOKS:
                self._lifecycle.hook(name, TrialInfo(**fields), COMMAND_TIMEOUT_S)
        except Exception as error:
            return replies.failure(error)
        return Reply()

    def _finish(self, reply: Reply) -> None:
        segment = self._started.popleft()
        self._armed.pop(segment.arm.segment, None)
        self._finished[segment.arm.segment] = reply
        if len(self._finished) > _REMEMBERED:
            self._finished.popitem(last=False)
        if segment.respond:
            segment.respond(reply)
