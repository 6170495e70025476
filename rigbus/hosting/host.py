"""The process of one device: its driver, lease, cues and place in a run, wired to the bus."""

import secrets
import sys
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from rigbus import drivers
from rigbus.bus.bus import call_request
from rigbus.bus.endpoint import Respond
from rigbus.bus.replies import explain
from rigbus.bus.service import Identity, Service
from rigbus.bus.site import Site
from rigbus.device import Device
from rigbus.errors import UnavailableError
from rigbus.hosting.absent import absent_driver
from rigbus.hosting.cue_player import CuePlayer
from rigbus.hosting.device_lifecycle import DeviceLifecycle
from rigbus.hosting.lease import LAPSED, Lease
from rigbus.hosting.run_hooks import RunHooks
from rigbus.hosting.setup_calls import SetupCalls
from rigbus.rig.kept_code import import_from_copy
from rigbus.rig.model import DeviceSpec
from rigbus.rig.programs import Program
from rigbus.v1 import bus_pb2
from rigbus.v1.bus_pb2 import Reply, Request
from rigbus.v1.description_pb2 import CommandInfo, Description

_NAME_CHECK_S = 1.0
_HALT_ANSWER_S = 0.5


def serve(site: Site, identity: Identity) -> Service:
    program = Program.load(site.folder_of(identity.name))
    spec = program.device
    assert spec
    service = Service(site, identity)
    service.card.device, service.card.critical = True, spec.critical
    try:
        sys.path += [*spec.folders, *(str(site.file(key).parent) for key in spec.files)]
        import_from_copy(site, spec, program.code, partial(service.recorder.log, "WARNING"))
        resting = identity.resting
        cls = absent_driver(identity.problem) if resting else drivers.find_driver(spec.driver)
        description = cls.describe(drivers.check_settings(cls, spec.settings))
    except Exception as error:  # stay on the bus, to say what is wrong
        cls = absent_driver(explain(error))
        description = cls.describe({})
    DeviceHost(service, spec, cls, description).serve()
    return service


class DeviceHost:
    """Answers the bus's requests for one device."""

    def __init__(
        self, service: Service, spec: DeviceSpec, cls: type[Device], description: Description
    ) -> None:
        self._service = service
        self._lease = Lease()
        self._stopped_run: str | None = None
        self._halts: list[tuple[float, Respond]] = []
        if (previous := service.previous).run:
            service.recorder.join(previous.run, previous.spooled_ns)
        self._lifecycle = lifecycle = DeviceLifecycle(service, spec, cls)
        self._hooks = RunHooks(service, lifecycle)
        self._setup = SetupCalls(service.folder, spec, service.bus.site.up_id)
        self._dispatcher = service.offer(description, self._perform)
        player = CuePlayer(service, self._dispatcher, lifecycle, self._lease)
        lifecycle.on_open = self._set_up
        lifecycle.on_halt, lifecycle.on_failure = player.drop_all, self._lease.end
        link = lifecycle.link
        link.report_length, link.fail_trial = player.report_length, player.fail_trial
        service.heard_ns = link.watch.heard_ns
        service.commands.handlers.update(
            stage=self._hooks.handle, arm=player.arm, start=player.start
        )
        service.control.handlers.update(claim=self._claim, renew=self._renew, halt=self._halt)
        service.ticks += [self._tick, lifecycle.tick]

    def serve(self) -> None:
        # A second service of this name must be refused before it touches the first one's hardware.
        self._service.join(ready=False, wait_s=_NAME_CHECK_S)
        self._service.serve(between=self._attend)
        self._lifecycle.shut_down(before_release=self._hooks.leave_run)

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
            request = call_request(command, params)
            request.id = secrets.token_hex(8)
            self._dispatcher.handle(request, lambda _: None)

    def _claim(self, request: Request, _: Respond) -> Reply:
        opening = self._lifecycle.opening
        if not opening or self._service.stopping.is_set():
            raise UnavailableError(self._lifecycle.problem or "it is shutting down")
        lease_id = self._lease.claim(request.claim.holder, time.monotonic())
        lease = self._health()
        lease.id, lease.opening = lease_id, opening
        lease.stopped = request.claim.run == self._stopped_run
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
        return lease

    def _halt(self, request: Request, respond: Respond) -> None:
        if request.halt.by_operator:
            self._stopped_run = self._service.recorder.run
        self._lease.end("it was stopped")
        self._lifecycle.halt()
        self._halts.append((time.monotonic() + _HALT_ANSWER_S, respond))

    def _tick(self) -> None:
        now = time.monotonic()
        self._lifecycle.link.watch.check(self._service.clock.now_ns())
        if self._lease.lapsed(now):
            self._lease.end(LAPSED)
            self._lifecycle.halt()
            self._service.recorder.log("WARNING", "the scheduler fell silent; going safe")
        elif self._service.stopping.is_set() and self._lease.id:
            self._lease.end("it is shutting down")
            self._lifecycle.halt()
        while self._halts and (self._lifecycle.safe.is_set() or now > self._halts[0][0]):
            self._halts.pop(0)[1](Reply())
