"""The process of one device: its driver, lease, cues and place in a run, wired to the bus."""

import signal
import sys
import time
from collections import deque
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

from rigbus import drivers
from rigbus.bus.bus import call_request
from rigbus.bus.card_file import read_card
from rigbus.bus.endpoint import Respond
from rigbus.bus.priority import RealTime
from rigbus.bus.replies import explain
from rigbus.bus.service import TICK_S, Identity, Service
from rigbus.bus.site import Site
from rigbus.device import Device
from rigbus.errors import StoppedError, UnavailableError
from rigbus.hosting.absent import absent_driver
from rigbus.hosting.cue_player import CuePlayer
from rigbus.hosting.device_lifecycle import DeviceLifecycle
from rigbus.hosting.holder_watch import HolderWatch
from rigbus.hosting.lease import LAPSED, MADE_SAFE, Lease
from rigbus.hosting.outside_calls import OutsideCalls
from rigbus.hosting.run_hooks import RunHooks
from rigbus.hosting.setup_calls import SetupCalls
from rigbus.rig.kept_code import import_from_copy
from rigbus.rig.model import DeviceSpec
from rigbus.rig.programs import Program
from rigbus.rig.stop_note import (
    BY_THE_OPERATOR,
    StopNoteWatch,
    make_room_for_stop_note,
    new_stop_id,
    write_stop_note,
)
from rigbus.service_names import ANALYST
from rigbus.v1 import bus_pb2
from rigbus.v1.bus_pb2 import Halt, Reply, Request, Safety
from rigbus.v1.description_pb2 import CommandInfo, Description

_NAME_CHECK_S = 1.0
_HALT_ANSWER_S = 0.5
_REPLY_TRAVELS_S = 0.5
# An operator's Stop waits longer, for a stuck call to end or lost hardware to be opened again.
_STOP_ANSWER_S = 1.2
_END_ANSWER_S = 25.0
_WATCHFUL_TICK_S = 0.02
"""While an output may be on, Stop's note and the scheduler's death are looked for this often."""


def serve(site: Site, identity: Identity) -> Service:
    program = Program.load(site.folder_of(identity.name))
    spec = program.device
    assert spec
    service = Service(site, identity)
    # A driver that cannot be run may have outputs, unless an earlier start has said otherwise.
    earlier = read_card(service.folder)
    has_none = earlier and earlier.launch == identity.launch and not earlier.description.has_outputs
    absent = partial(absent_driver, has_outputs=not has_none)
    service.card.device, service.card.critical = True, spec.critical
    try:
        sys.path += [*spec.folders, *(str(site.file(key).parent) for key in spec.files)]
        import_from_copy(site, spec, program.code, partial(service.recorder.log, "WARNING"))
        resting = identity.resting
        cls = absent(identity.problem) if resting else drivers.find_driver(spec.driver)
        description = cls.describe(drivers.check_settings(cls, spec.settings))
    except Exception as error:  # stay on the bus, to say what is wrong
        cls = absent(explain(error))
        description = cls.describe({})
    DeviceHost(service, spec, cls, description).serve()
    return service


class _UnansweredHalt(NamedTuple):
    """A halt whose reply waits until the device knows how it stands."""

    halt: Halt
    respond: Respond
    deadline: float


class DeviceHost:
    """Answers the bus's requests for one device."""

    def __init__(
        self, service: Service, spec: DeviceSpec, cls: type[Device], description: Description
    ) -> None:
        self._service, self._site = service, service.bus.site
        self._lease = Lease()
        self._holder = HolderWatch(service.bus.sockets)
        self._halts: list[_UnansweredHalt] = []
        self._linger_s = 0.0
        self._has_ended = False
        if (previous := service.previous).run:
            service.recorder.join(previous.run, previous.spooled_ns)
        self._lifecycle = lifecycle = DeviceLifecycle(service, spec, cls, description)
        self._hooks = RunHooks(service, lifecycle, is_clocked=description.HasField("clock"))
        self._setup = SetupCalls(service.folder, spec, service.bus.site.up_id)
        self._dispatcher = dispatcher = service.offer(description, self._perform)
        self._player = player = CuePlayer(service, dispatcher, lifecycle, self._lease)
        self._calls = OutsideCalls(service, dispatcher, lifecycle)
        dispatcher.admit, lifecycle.on_open = self._admit, self._set_up
        lifecycle.on_halt, lifecycle.on_failure = self._drop_work, self._lease.end
        lifecycle.on_timer_fault = player.report_fault
        link = lifecycle.link
        link.report_length, link.fail_trial = player.report_length, player.fail_trial
        service.heard_ns = self._heard_ns
        service.commands.handlers.update(stage=self._stage, arm=player.arm, start=player.start)
        service.control.handlers.update(claim=self._claim, renew=self._renew, halt=self._halt)
        service.ticks += [self._tick, lifecycle.tick]
        if spec.driver != ANALYST:
            service.ticks.append(partial(self._review_priority, RealTime()))

        make_room_for_stop_note(self._site)
        self._stop_note = StopNoteWatch(self._site)
        note = self._stop_note.news()
        self._stop_ids = deque([note.id], maxlen=8)
        self._stopped_runs, self._stop_reason = set(note.runs), note.reason
        if note.up_id == self._site.up_id:
            self._calls.fence(service.clock.to_rig(note.time_ns), note.reason)

    def serve(self) -> None:
        # A second service of this name must be refused before it touches the first one's hardware.
        self._service.join(ready=False, wait_s=_NAME_CHECK_S)
        self._service.serve(between=self._attend)
        self._lifecycle.shut_down(before_release=self._hooks.leave_run)
        self._has_ended = True
        if self._linger_s:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            self._service.bus.heartbeats.close()
        while self._halts:
            time.sleep(_WATCHFUL_TICK_S)
        time.sleep(self._linger_s)

    def _admit(self, request: Request, info: CommandInfo) -> None:
        self._calls.admit(request, info)
        ends_stimulus = info.resets or info.name in self._service.card.description.idle_after
        if ends_stimulus and not request.caller and self._player.has_stimulated:
            self._player.report_fault(f"it was sent `{info.name}` by hand")

    def _drop_work(self) -> None:
        self._player.drop_all()
        self._calls.on_halt()
        self._hooks.note_clock_stopped()

    def _heard_ns(self, now_ns: int) -> int:
        """A gap not yet recorded counts too, so that the one after a kill covers it."""
        owed_ns = filter(None, (self._lifecycle.lost_ns, self._hooks.clock_stopped_ns))
        return min([self._lifecycle.link.watch.heard_ns(now_ns), *owed_ns])

    def _stage(self, request: Request, respond: Respond) -> Reply:
        if request.stage.run in self._stopped_runs and not request.stage.over:
            raise StoppedError(self._stop_reason)
        return self._hooks.handle(request, respond)

    def _attend(self) -> None:
        self._lifecycle.attend()
        self._setup.save()

    def _perform(self, info: CommandInfo, params: Mapping[str, Any]) -> Any:
        result = self._lifecycle.perform(info, params)
        if info.setup:
            self._setup.note(info.name, params)
        return result

    def _set_up(self) -> None:
        """Make the setup calls again, recorded as any other, before the device gets a cue."""
        for command, params in self._setup.latest:
            self._dispatcher.perform_own(call_request(command, params).call)

    def _claim(self, request: Request, _: Respond) -> Reply:
        claim, opening = request.claim, self._lifecycle.opening
        self._heed_stop_note()
        if claim.run in self._stopped_runs:
            raise StoppedError(self._stop_reason)
        if not opening or self._service.stopping.is_set():
            raise UnavailableError(self._lifecycle.problem or "it is shutting down")
        lease = self._health()
        lease.id, lease.opening = self._lease.claim(claim.holder, time.monotonic()), opening
        self._lifecycle.causes.latest_ns = self._service.clock.rig_now_ns()
        if claim.endpoint:
            self._holder.follow(claim.endpoint, claim.host)
        return Reply(lease=lease)

    def _renew(self, request: Request, _: Respond) -> Reply:
        self._lease.renew(request.renew.lease, time.monotonic())
        return Reply(lease=self._health())

    def _health(self) -> bus_pb2.Lease:
        clock, recorder = self._service.clock, self._service.recorder
        watch = self._lifecycle.link.watch
        # The time is read before the gaps, so that no gap before it can be left out.
        lease = bus_pb2.Lease(heard_ns=clock.to_rig(watch.heard_ns(clock.now_ns())))
        lease.silence, lease.unheard = watch.silence, watch.unheard
        lease.gaps.extend(recorder.gaps.copy())
        lease.recorded.incarnation, lease.recorded.sequence = recorder.position
        lease.driven_by_peer = bool(self._calls.driven_by)
        return lease

    def _halt(self, request: Request, respond: Respond) -> None:
        halt, patience_s = request.halt, _HALT_ANSWER_S
        if halt.run:  # the answer may be recorded for good, so it takes the time that it is given
            left_s = (request.deadline_ns - self._service.clock.rig_now_ns()) / 1e9
            patience_s = max(patience_s, left_s - _REPLY_TRAVELS_S)
        if halt.by_operator:
            stop_id, run = halt.stop_id or new_stop_id(), self._service.recorder.run
            self._stop(stop_id, halt.reason or BY_THE_OPERATOR, [run] if run else [])
            write_stop_note(self._site, stop_id, self._stop_reason, run)
        self._heed_stop_note()
        # Halting again for a run that was stopped could undo the operator's next request.
        if halt.by_operator or halt.run in self._stopped_runs:
            patience_s = _STOP_ANSWER_S
        elif not halt.if_driven_by or halt.if_driven_by in self._calls.driven_by:
            self._go_safe(halt.reason or MADE_SAFE)
        if halt.then_end:
            self._linger_s, patience_s = halt.linger_s, _END_ANSWER_S
            self._service.stop()
        self._halts.append(_UnansweredHalt(halt, respond, time.monotonic() + patience_s))

    def _heed_stop_note(self) -> None:
        note = self._stop_note.news()
        if note.id and note.id not in self._stop_ids:
            self._stop(note.id, note.reason, note.runs)
        self._stopped_runs.update(note.runs)

    def _stop(self, stop_id: str, reason: str, runs: Iterable[str]) -> None:
        self._stop_ids.append(stop_id)
        self._stopped_runs.update(runs)
        self._stop_reason = reason
        self._calls.fence(self._service.clock.rig_now_ns(), reason)
        self._lease.end(reason, by_stop=True)
        self._lifecycle.halt(self._lease.ended)

    def _go_safe(self, reason: str) -> None:
        self._lease.end(reason)
        self._lifecycle.halt()

    def _tick(self) -> None:
        now, service, lifecycle = time.monotonic(), self._service, self._lifecycle
        lifecycle.link.watch.check(service.clock.now_ns())
        self._heed_stop_note()
        if not self._lease.id:
            self._holder.close()
        elif self._lease.lapsed(now) or self._holder.has_gone():
            self._go_safe(LAPSED)
            service.recorder.log("WARNING", "the scheduler fell silent; going safe")
        if service.stopping.is_set() and (self._lease.id or lifecycle.is_in_long_call):
            self._go_safe("it is shutting down")
        self._answer_halts(now)
        is_watchful = self._halts or lifecycle.outputs.may_be_on
        service.tick_s = _WATCHFUL_TICK_S if is_watchful else TICK_S

    def _review_priority(self, priority: RealTime) -> None:
        # A rehearsal at another speed is not judged on its timing.
        priority.review(wanted=bool(self._lease.id) and self._lifecycle.link.speed == 1)

    def _answer_halts(self, now: float) -> None:
        for waiting in list(self._halts):
            halt, lifecycle = waiting.halt, self._lifecycle
            is_known = lifecycle.safe.is_set() and not (halt.by_operator and lifecycle.is_lost)
            if (self._has_ended if halt.then_end else is_known) or now > waiting.deadline:
                waiting.respond(Reply(safety=Safety(problem=lifecycle.vouch())))
                self._halts.remove(waiting)
