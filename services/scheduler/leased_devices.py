"""The devices of a run: holding their leases, moving them between blocks, and getting them back."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from rigbus.bus import values
from rigbus.bus.bus import call_request
from rigbus.bus.caller import Pending
from rigbus.bus.description import find_command
from rigbus.bus.service import Service
from rigbus.errors import CommandError, InputError, NoAnswerError, UnavailableError
from rigbus.hosting.device_lifecycle import HOOK_TIMEOUT_S
from rigbus.hosting.lease import LEASE_S
from rigbus.rig.stop import answers_of_outputs
from rigbus.v1.bus_pb2 import Claim, Halt, Lease, Renew, Request, Stage
from rigbus.v1.description_pb2 import Description

from .progress import Progress
from .settings import not_restored
from .waiter import Ending, Pausing, Waiter

RETURN_S = 15.0
"""How long a critical device may stay away before the run pauses."""

_LEAST_LEAD_NS = 4_000_000
_RENEW_S = 0.2
_HURRIED_RENEW_S = 0.01
_ANSWER_S = 1.0
_LAST_ANSWER_S = 2.0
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
    health: Lease = field(default_factory=Lease)
    """What it last said of its streams and records."""
    round_trips_ns: deque[int] = field(default_factory=lambda: deque(maxlen=3))
    is_absent: bool = False
    """The run has been told that it goes on without this optional device."""


class LeasedDevices:
    """Holds the leases of a run's devices, and gets back those that drop out.

    idle_ns: when each device that prepares is idle, after all the cues whose start is named.
    stop_reason: set once a device has said that an operator has stopped the run.
    hurried: ask for news often, because the run is waiting for a stream.
    after_outage: the whole rig was down, so the devices remember nothing of the run.
    """

    def __init__(
        self,
        waiter: Waiter,
        service: Service,
        progress: Progress,
        names: Iterable[str],
        stage_of: Callable[[str], Stage],
        notify: Callable[[str, str], None],
    ) -> None:
        self.by_name = {name: LeasedDevice(name) for name in names}
        self._waiter, self._bus, self._progress = waiter, waiter.bus, progress
        self._stage_of, self._notify = stage_of, notify
        self._recorder, self._card = service.recorder, service.card
        self._confirm_ns = self._claimed_ns = 0
        self.idle_ns: dict[str, int] = {}
        self.stop_reason = ""
        self.hurried = self.after_outage = False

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

    @property
    def lead_ns(self) -> int:
        """How far ahead a start must be named, for every device to hear of it in time."""
        trips_ns = (min(device.round_trips_ns, default=0) for device in self.present)
        return _LEAST_LEAD_NS + max(trips_ns, default=0)

    @property
    def clock_lead_ns(self) -> int:
        """The longest lead that any device's sample clock needs, on top of that."""
        return round(max((d.clock.lead_s for d in self.descriptions.values()), default=0) * 1e9)

    @property
    def can_join_blocks(self) -> bool:
        """Whether a sample clock should play on into a new block, since no device acts there."""
        hooks = {hook for description in self.descriptions.values() for hook in description.hooks}
        return bool(self.clock_lead_ns) and not hooks & {"begin_block", "end_block"}

    def tick(self) -> None:
        now, now_ns = time.monotonic(), self._bus.clock.rig_now_ns()
        interval_s = _HURRIED_RENEW_S if self.hurried else _RENEW_S
        for device in self.present:
            if device.renewal and device.renewal[1].done:
                self._renewed(device, *device.renewal)
            is_due = device.confirmed_ns < self._confirm_ns or now - device.renewed_at > interval_s
            if device.lease and not device.renewal and is_due:
                renew = Request(renew=Renew(lease=device.lease))
                device.renewal = now_ns, self._bus.caller.send(device.name, renew, LEASE_S)
                device.renewed_at = now

    def held_until(self, time_ns: int, *, optional_too: bool = True) -> bool:
        """Whether every device present has vouched for a past time. If not, they are asked to."""
        if time_ns > self._confirm_ns:
            self._confirm_ns = time_ns
            self.tick()
        return all(d.confirmed_ns >= time_ns for d in self.present if d.critical or optional_too)

    def lose(self, device: LeasedDevice, request: Pending, if_silent: str) -> None:
        """Take a device out of the run, because of how it answered a request or did not."""
        reply = request.reply
        device.lease, device.renewal, device.trouble = "", None, reply.error if reply else if_silent
        if reply and reply.stopped:
            self.stop_reason = reply.error
        else:
            self._note_absence(device)

    def halt(self, names: Iterable[str]) -> dict[str, str]:
        """Make devices safe, which ends their leases. Those that do not answer go safe anyway.

        Returns for each output why it is not known to be safe, which is empty if it is.
        """
        halts = []
        for name in names:
            if device := self.by_name.get(name):
                device.lease, device.renewal = "", None
            self.idle_ns.pop(name, None)
            halt = Request(halt=Halt(run=self._progress.id))
            wait_s = _LAST_ANSWER_S if self._progress.ending else _ANSWER_S
            halts.append(self._bus.caller.send(name, halt, wait_s))
        self._waiter.gather(halts)
        known = {name: card.description for name, card in self._bus.cards.items()}
        return answers_of_outputs(halts, known | dict(self.descriptions))

    def driven_by_peers(self) -> set[str]:
        """The devices that another has commanded, and so may have left on."""
        asked_ns = self._bus.clock.rig_now_ns()
        self._waiter.until(lambda: self.held_until(asked_ns), _CLAIM_AGAIN_S + self.lead_ns / 1e9)
        return {device.name for device in self.present if device.health.driven_by_peer}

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
                for device in self.by_name.values():
                    self._note_absence(device)
                return
            if time.monotonic() > deadline:
                raise Pausing(missing)
            self._bus.heartbeats.hurry()
            self._waiter.until(lambda: False, _CLAIM_AGAIN_S)

    def stage(self, devices: Iterable[LeasedDevice] | None = None) -> None:
        """Bring devices to the present block. One that drops out meanwhile loses its lease."""
        asked = []
        for device in self.present if devices is None else devices:
            stage = self._stage_of(device.name)
            if device.name in self._progress.openings:
                stage.present_ns = device.health.heard_ns or self._progress.started_ns
            asked.append(
                (device, self._bus.caller.send(device.name, Request(stage=stage), _STAGE_S))
            )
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
        if request.reply is None or request.reply.error:
            self.lose(device, request, "it stopped answering")
        else:
            device.confirmed_ns, device.health = sent_ns, request.reply.lease
            device.round_trips_ns.append(self._bus.clock.rig_now_ns() - sent_ns)

    def _note_absence(self, device: LeasedDevice) -> None:
        """Tell the operator and the recording that an optional device has gone, or is back."""
        if device.critical or device.is_absent == (not device.lease):
            return
        device.is_absent = not device.lease
        reason = device.trouble if device.is_absent else ""
        self._recorder.publish(values.event("absences", {"service": device.name, "reason": reason}))
        if device.is_absent:
            text = f"going on without '{device.name}', as it is not critical: {reason}"
            self._notify("WARNING", text)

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
        claim.endpoint, claim.host = self._card.control_endpoint, self._card.host
        self._claimed_ns = self._bus.clock.rig_now_ns()
        asked = [
            (d, self._bus.caller.send(d.name, Request(claim=claim), _ANSWER_S)) for d in devices
        ]
        claimed = []

        def take_answers() -> bool:  # as they come, since a lease must be renewed from its start
            for device, request in [pair for pair in asked if pair[1].done]:
                asked.remove((device, request))
                device.tried_at = time.monotonic()
                if request.reply and request.reply.stopped:
                    raise Ending("stopped", request.reply.error)
                if request.reply is None or request.reply.error:
                    device.trouble = request.reply.error if request.reply else device.trouble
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
            info = find_command(device.description, command)
            if info.setup and not (self.after_outage and reopened):
                continue  # the device makes those calls again by itself
            self._notify("INFO", f"restoring '{device.name}': {command} {params or ''}".strip())
            call = call_request(command, params)
            call.begun_ns = self._claimed_ns  # so that a Stop since then refuses it
            request = self._bus.caller.send(device.name, call, info.timeout_s)
            self._waiter.gather([request])
            if error := self._failure_of(device, request):
                self.halt([device.name])
                raise Pausing(f"the state of '{device.name}' could not be restored: {error}")
        if reopened and (lost := not_restored(self._progress, device.name)):
            self._notify(
                "WARNING",
                f"'{device.name}' was opened again, and has not been sent the pretrial's "
                f"{', '.join(lost)}; if its hardware forgets that, list it under `setup`",
            )
        if device.lease:
            self._progress.openings[device.name] = opening

    def _failure_of(self, device: LeasedDevice, request: Pending) -> Exception | None:
        """What went wrong, if the run cannot just do without the device or wait for it."""
        try:
            request.result()
        except (UnavailableError, NoAnswerError) as error:
            self.lose(device, request, str(error))
        except (CommandError, InputError) as error:
            if device.critical:
                return error
            self.lose(device, request, str(error))
        return None
