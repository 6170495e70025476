"""The devices of a run: holding their leases, moving them between blocks, and getting them back."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from rigbus.bus.bus import call_request
from rigbus.bus.caller import Pending
from rigbus.bus.description import find_command
from rigbus.errors import CommandError, InputError, NoAnswerError, UnavailableError
from rigbus.hosting.device_lifecycle import HOOK_TIMEOUT_S
from rigbus.hosting.lease import LEASE_S
from rigbus.v1.bus_pb2 import Claim, Halt, Renew, Request, Stage
from rigbus.v1.description_pb2 import Description

from .progress import Progress
from .waiter import Ending, Pausing, Waiter

RETURN_S = 15.0
"""How long a critical device may stay away before the run pauses."""

_RENEW_S = 0.2
_ANSWER_S = 1.0
_CLAIM_AGAIN_S = 0.05
_REJOIN_AGAIN_S = 5.0
_LEAVE_S = 6.0
_STAGE_S = 3 * HOOK_TIMEOUT_S


@dataclass
class LeasedDevice:
    """One device of a run, with the state of its lease."""

    name: str
    critical: bool = True
    description: Description | None = None
    lease: str = ""
    """Empty while the device is out of the run."""
    trouble: str = "it has not answered"
    confirmed_ns: int = 0
    """It has held its lease up to this rig time at least."""
    renewal: tuple[int, Pending] | None = None
    renewed_at: float = 0.0
    tried_at: float = 0.0


class LeasedDevices:
    """Holds the leases of a run's devices, and gets back those that drop out."""

    def __init__(
        self,
        waiter: Waiter,
        progress: Progress,
        names: Iterable[str],
        stage_of: Callable[[str], Stage],
        notify: Callable[[str, str], None],
    ) -> None:
        self.by_name = {name: LeasedDevice(name) for name in names}
        self._waiter, self._bus, self._progress = waiter, waiter.bus, progress
        self._stage_of, self._notify = stage_of, notify
        self._confirm_ns = 0

    @property
    def present(self) -> list[LeasedDevice]:
        return [device for device in self.by_name.values() if device.lease]

    @property
    def descriptions(self) -> Mapping[str, Description]:
        return {name: d.description for name, d in self.by_name.items() if d.description}

    def missing(self) -> str:
        """The critical devices that are out of the run, and why. Empty if there are none."""
        out = (d for d in self.by_name.values() if d.critical and not d.lease)
        return "; ".join(f"'{device.name}' is unavailable: {device.trouble}" for device in out)

    def tick(self) -> None:
        now, now_ns = time.monotonic(), self._bus.clock.rig_now_ns()
        for device in self.present:
            if device.renewal and device.renewal[1].done:
                self._renewed(device, *device.renewal)
            asked = device.confirmed_ns < self._confirm_ns
            if (
                device.lease
                and not device.renewal
                and (asked or now - device.renewed_at > _RENEW_S)
            ):
                renew = Request(renew=Renew(lease=device.lease))
                device.renewal = now_ns, self._bus.caller.send(device.name, renew, LEASE_S)
                device.renewed_at = now

    def held_until(self, time_ns: int) -> bool:
        """Whether every device present has vouched for a past time. If not, they are asked to."""
        if time_ns > self._confirm_ns:
            self._confirm_ns = time_ns
            self.tick()
        return all(device.confirmed_ns >= time_ns for device in self.present)

    def lose(self, device: LeasedDevice, trouble: str) -> None:
        if device.lease and not device.critical:
            self._notify(
                "WARNING", f"going on without '{device.name}', as it is not critical: {trouble}"
            )
        device.lease, device.renewal, device.trouble = "", None, trouble

    def halt(self, names: Iterable[str]) -> None:
        """Make devices safe, which ends their leases. Those that do not answer go safe anyway."""
        halts = []
        for name in names:
            if device := self.by_name.get(name):
                device.lease, device.renewal = "", None
            halts.append(self._bus.caller.send(name, Request(halt=Halt()), _ANSWER_S))
        self._waiter.gather(halts)

    def could_rejoin(self) -> bool:
        return any(self._worth_claiming(device) for device in self.by_name.values())

    def reclaim_all(self) -> None:
        """Get every device back as it was. Raises Pausing if a critical one stays away."""
        deadline = time.monotonic() + RETURN_S
        while True:
            claimed = self._claim([d for d in self.by_name.values() if self._worth_claiming(d)])
            self.stage(device for device, _ in claimed)
            for device, opening in claimed:
                self._restore(device, opening)
            if not (missing := self.missing()):
                return
            if time.monotonic() > deadline:
                raise Pausing(missing)
            self._bus.heartbeats.hurry()
            self._waiter.until(lambda: False, _CLAIM_AGAIN_S)

    def stage(self, devices: Iterable[LeasedDevice] | None = None) -> None:
        """Bring devices to the present block. One that drops out meanwhile loses its lease."""
        send = self._bus.caller.send
        asked = [
            (device, send(device.name, Request(stage=self._stage_of(device.name)), _STAGE_S))
            for device in (self.present if devices is None else devices)
        ]
        try:
            self._waiter.until(lambda: all(request.done or not d.lease for d, request in asked))
        finally:
            for _, request in asked:
                self._bus.caller.forget(request)
        for device, request in asked:
            if device.lease and (error := self._failure_of(device, request)):
                raise error

    def leave_run(self, names: Iterable[str]) -> None:
        """Take devices out of the run. One that is away gets a little time to come back."""
        over = Stage(run=self._progress.id, over=True)
        asked = [self._bus.caller.send(name, Request(stage=over), _STAGE_S) for name in names]
        seen_at = dict.fromkeys((request.service for request in asked), time.monotonic())

        def settled(request: Pending) -> bool:
            card, now = self._bus.cards.get(request.service), time.monotonic()
            if card and card.alive:
                seen_at[request.service] = now
            return request.done or now - seen_at[request.service] > _LEAVE_S

        self._waiter.until(lambda: all([*map(settled, asked)]))
        for request in asked:
            self._bus.caller.forget(request)

    def _renewed(self, device: LeasedDevice, sent_ns: int, request: Pending) -> None:
        device.renewal = None
        if request.reply is None:
            self.lose(device, "it stopped answering")
        elif request.reply.error:
            self.lose(device, request.reply.error)
        else:
            device.confirmed_ns = sent_ns

    def _worth_claiming(self, device: LeasedDevice) -> bool:
        if device.lease or (card := self._bus.cards.get(device.name)) is None:
            return False
        device.critical, device.description = card.critical, card.description
        if not card.ready:
            device.trouble = card.problem or device.trouble
        rested = time.monotonic() - device.tried_at > _REJOIN_AGAIN_S
        return card.critical or (card.alive and card.ready and rested)

    def _claim(self, devices: list[LeasedDevice]) -> list[tuple[LeasedDevice, str]]:
        claim = Claim(holder=self._bus.site.owner, run=self._progress.id)
        asked = [
            (d, self._bus.caller.send(d.name, Request(claim=claim), _ANSWER_S)) for d in devices
        ]
        claimed = []

        def take_answers() -> bool:  # as they come, since a lease must be renewed from its start
            for device, request in [pair for pair in asked if pair[1].done]:
                asked.remove((device, request))
                device.tried_at = time.monotonic()
                if request.reply is None or request.reply.error:
                    device.trouble = request.reply.error if request.reply else device.trouble
                elif request.reply.lease.stopped:
                    raise Ending("stopped", "the operator stopped the devices")
                else:
                    device.lease = request.reply.lease.id
                    claimed.append((device, request.reply.lease.opening))
            return not asked

        self._waiter.until(take_answers)
        return claimed

    def _restore(self, device: LeasedDevice, opening: str) -> None:
        assert device.description is not None
        reopened = self._progress.openings.get(device.name) != opening
        undone = reopened or device.description.has_safe_state
        for _, command, params in self._progress.settings.get(device.name, []) if undone else []:
            if not device.lease:
                return
            self._notify("INFO", f"restoring '{device.name}': {command} {params or ''}".strip())
            timeout_s = find_command(device.description, command).timeout_s
            request = self._bus.caller.send(device.name, call_request(command, params), timeout_s)
            self._waiter.gather([request])
            if error := self._failure_of(device, request):
                self.halt([device.name])
                raise Pausing(f"the state of '{device.name}' could not be restored: {error}")
        if device.lease:
            self._progress.openings[device.name] = opening

    def _failure_of(self, device: LeasedDevice, request: Pending) -> Exception | None:
        """What went wrong, if the run cannot just do without the device or wait for it."""
        try:
            request.result()
        except (UnavailableError, NoAnswerError) as error:
            self.lose(device, request.reply.error if request.reply else str(error))
        except (CommandError, InputError) as error:
            if device.critical:
                return error
            self.lose(device, str(error))
        return None
