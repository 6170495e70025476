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
_DISMISS_S = 6.0
_STAGE_S = 3 * HOOK_TIMEOUT_S


@dataclass
class LeasedDevice:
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
    def __init__(
        self,
        loop: Waiter,
        progress: Progress,
        names: Iterable[str],
        stage_of: Callable[[str], Stage],
        tell: Callable[[str, str], None],
    ) -> None:
        self.members = {name: LeasedDevice(name) for name in names}
        self._loop, self._bus, self._progress = loop, loop.bus, progress
        self._stage_of, self._tell = stage_of, tell
        self._confirm_ns = 0

    @property
    def present(self) -> list[LeasedDevice]:
        return [member for member in self.members.values() if member.lease]

    @property
    def descriptions(self) -> Mapping[str, Description]:
        return {name: m.description for name, m in self.members.items() if m.description}

    def missing(self) -> str:
        """The critical devices that are out of the run, and why. Empty if there are none."""
        out = (m for m in self.members.values() if m.critical and not m.lease)
        return "; ".join(f"'{member.name}' is unavailable: {member.trouble}" for member in out)

    def tick(self) -> None:
        now, now_ns = time.monotonic(), self._bus.clock.rig_now_ns()
        for member in self.present:
            if member.renewal and member.renewal[1].done:
                self._renewed(member, *member.renewal)
            asked = member.confirmed_ns < self._confirm_ns
            if (
                member.lease
                and not member.renewal
                and (asked or now - member.renewed_at > _RENEW_S)
            ):
                renew = Request(renew=Renew(lease=member.lease))
                member.renewal = now_ns, self._bus.caller.send(member.name, renew, LEASE_S)
                member.renewed_at = now

    def held_until(self, time_ns: int) -> bool:
        """Whether every device present has vouched for a past time. If not, they are asked to."""
        if time_ns > self._confirm_ns:
            self._confirm_ns = time_ns
            self.tick()
        return all(member.confirmed_ns >= time_ns for member in self.present)

    def lose(self, member: LeasedDevice, trouble: str) -> None:
        if member.lease and not member.critical:
            self._tell(
                "WARNING", f"going on without '{member.name}', as it is not critical: {trouble}"
            )
        member.lease, member.renewal, member.trouble = "", None, trouble

    def halt(self, names: Iterable[str]) -> None:
        """Make devices safe, which ends their leases. Those that do not answer go safe anyway."""
        halts = []
        for name in names:
            if member := self.members.get(name):
                member.lease, member.renewal = "", None
            halts.append(self._bus.caller.send(name, Request(halt=Halt()), _ANSWER_S))
        self._loop.gather(halts)

    def could_rejoin(self) -> bool:
        return any(self._worth_claiming(member) for member in self.members.values())

    def muster(self) -> None:
        """Get every device back as it was. Raises Pausing if a critical one stays away."""
        deadline = time.monotonic() + RETURN_S
        while True:
            claimed = self._claim([m for m in self.members.values() if self._worth_claiming(m)])
            self.stage(member for member, _ in claimed)
            for member, opening in claimed:
                self._restore(member, opening)
            if not (missing := self.missing()):
                return
            if time.monotonic() > deadline:
                raise Pausing(missing)
            self._bus.heartbeats.hurry()
            self._loop.until(lambda: False, _CLAIM_AGAIN_S)

    def stage(self, members: Iterable[LeasedDevice] | None = None) -> None:
        """Bring devices to the present block. One that drops out meanwhile loses its lease."""
        send = self._bus.caller.send
        asked = [
            (member, send(member.name, Request(stage=self._stage_of(member.name)), _STAGE_S))
            for member in (self.present if members is None else members)
        ]
        try:
            self._loop.until(lambda: all(request.done or not m.lease for m, request in asked))
        finally:
            for _, request in asked:
                self._bus.caller.forget(request)
        for member, request in asked:
            if member.lease and (error := self._failure_of(member, request)):
                raise error

    def dismiss(self, names: Iterable[str]) -> None:
        """Take devices out of the run. One that is away gets a little time to come back."""
        over = Stage(run=self._progress.id, over=True)
        asked = [self._bus.caller.send(name, Request(stage=over), _STAGE_S) for name in names]
        seen_at = dict.fromkeys((request.service for request in asked), time.monotonic())

        def settled(request: Pending) -> bool:
            card, now = self._bus.cards.get(request.service), time.monotonic()
            if card and card.alive:
                seen_at[request.service] = now
            return request.done or now - seen_at[request.service] > _DISMISS_S

        self._loop.until(lambda: all([*map(settled, asked)]))
        for request in asked:
            self._bus.caller.forget(request)

    def _renewed(self, member: LeasedDevice, sent_ns: int, request: Pending) -> None:
        member.renewal = None
        if request.reply is None:
            self.lose(member, "it stopped answering")
        elif request.reply.error:
            self.lose(member, request.reply.error)
        else:
            member.confirmed_ns = sent_ns

    def _worth_claiming(self, member: LeasedDevice) -> bool:
        if member.lease or (card := self._bus.cards.get(member.name)) is None:
            return False
        member.critical, member.description = card.critical, card.description
        if not card.ready:
            member.trouble = card.problem or member.trouble
        rested = time.monotonic() - member.tried_at > _REJOIN_AGAIN_S
        return card.critical or (card.alive and card.ready and rested)

    def _claim(self, members: list[LeasedDevice]) -> list[tuple[LeasedDevice, str]]:
        claim = Claim(holder=self._bus.site.owner, run=self._progress.id)
        asked = [
            (m, self._bus.caller.send(m.name, Request(claim=claim), _ANSWER_S)) for m in members
        ]
        claimed = []

        def take_answers() -> bool:  # as they come, since a lease must be renewed from its start
            for member, request in [pair for pair in asked if pair[1].done]:
                asked.remove((member, request))
                member.tried_at = time.monotonic()
                if request.reply is None or request.reply.error:
                    member.trouble = request.reply.error if request.reply else member.trouble
                elif request.reply.lease.stopped:
                    raise Ending("stopped", "the operator stopped the devices")
                else:
                    member.lease = request.reply.lease.id
                    claimed.append((member, request.reply.lease.opening))
            return not asked

        self._loop.until(take_answers)
        return claimed

    def _restore(self, member: LeasedDevice, opening: str) -> None:
        assert member.description is not None
        reopened = self._progress.openings.get(member.name) != opening
        undone = reopened or member.description.has_safe_state
        for _, command, params in self._progress.settings.get(member.name, []) if undone else []:
            if not member.lease:
                return
            self._tell("INFO", f"restoring '{member.name}': {command} {params or ''}".strip())
            timeout_s = find_command(member.description, command).timeout_s
            request = self._bus.caller.send(member.name, call_request(command, params), timeout_s)
            self._loop.gather([request])
            if error := self._failure_of(member, request):
                self.halt([member.name])
                raise Pausing(f"the state of '{member.name}' could not be restored: {error}")
        if member.lease:
            self._progress.openings[member.name] = opening

    def _failure_of(self, member: LeasedDevice, request: Pending) -> Exception | None:
        """What went wrong, if the run cannot just do without the device or wait for it."""
        try:
            request.result()
        except (UnavailableError, NoAnswerError) as error:
            self.lose(member, request.reply.error if request.reply else str(error))
        except (CommandError, InputError) as error:
            if member.critical:
                return error
            self.lose(member, str(error))
        return None
