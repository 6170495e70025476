"""Seeing a run through: sending its files, loading it, starting it, and following it to its end.

The client names the run, so after a lost reply or a restart it can ask whether its run has begun.
"""

import contextlib
import secrets
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rigbus.bus.bus import call_request
from rigbus.bus.transfer import send_file
from rigbus.client.remote import Remote
from rigbus.errors import InputError, NoAnswerError, ProblemsError, RigbusError
from rigbus.files import key_of
from rigbus.service_names import LOGGER, SCHEDULER, keeper_name
from rigbus.status import Status
from rigbus.v1.directory_pb2 import Card

if TYPE_CHECKING:
    from rigbus.protocol.experiment import Loaded

_PATIENCE_S = 120.0
_QUICK_S = 0.02
_FOLLOW_S = 0.1
_ASK_S = 15.0
_MAX_ATTEMPTS = 10


@dataclass(frozen=True)
class Outcome:
    """How a run ended."""

    folder: Path
    """On the logger's host."""
    status: str
    """completed, ended, stopped or failed."""
    reason: str = ""

    @property
    def ok(self) -> bool:
        return self.status in ("completed", "ended")


@dataclass(frozen=True)
class Ticket:
    """A run, known by its id from before it starts."""

    id: str
    folder: Path
    asked_at: float = field(default_factory=time.monotonic, compare=False)
    """When the operator asked for it. A Stop since then keeps it from starting."""

    @classmethod
    def new(cls, folder: Path) -> "Ticket":
        return cls(secrets.token_hex(8), folder)

    def is_running(self, status: Status) -> bool:
        return bool(status["run"] and status["run"]["id"] == self.id)

    def has_begun(self, status: Status) -> bool:
        last = status["last_run"]
        return self.is_running(status) or bool(last and last["id"] == self.id)


def book(
    remote: Remote, out: Path | None, data: Path | None, name: str, metadata: Mapping[str, str]
) -> tuple[Ticket, dict[str, str]]:
    """Find a free folder for a run, and return its ticket and the metadata to go with it.

    Without `out` the run is filed under `data`, by date and animal, and the animal gets a name.
    """
    if out is not None:
        out = remote.path_on_logger(out) or out.absolute()
        remote.bus.call(LOGGER, "check_folder", {"folder": out}, _ASK_S)
        return Ticket.new(out), dict(metadata)
    data = remote.path_on_logger(None) or data or Path("data").resolve()
    params = {"data": data, "name": name, "fly": metadata.get("fly_name")}
    booked = remote.bus.call(LOGGER, "next_folder", params, _ASK_S)
    return Ticket.new(Path(booked["folder"])), {**metadata, "fly_name": booked["fly"]}


def send(remote: Remote, loaded: "Loaded") -> str:
    """Give each host the files that it needs. Returns the experiment's key."""
    if loaded.errors or loaded.experiment is None:
        raise ProblemsError(loaded.errors)
    experiment, layout = loaded.experiment, remote.layout
    packed = experiment.to_json()
    key = key_of("experiment.json", packed)
    wanted = [(key, SCHEDULER), (key, LOGGER)]
    for item in experiment.inputs:
        wanted += [(item.key, service) for service in (LOGGER, item.device) if service]
    wanted += [(file, spec.name) for spec in experiment.devices for file in spec.files]
    contents = {**loaded.contents, key: packed}
    for file, host in dict.fromkeys((file, layout.host_of(service)) for file, service in wanted):
        send_file(remote.bus, keeper_name(host), file, contents[file])
    return key


def load(remote: Remote, key: str) -> None:
    """Load an experiment, and return once the rig is ready to run it. Raises if it cannot be."""

    def is_loaded(status: Status) -> bool:
        return bool(status["protocol"] and status["protocol"]["key"] == key)

    _renew_devices(remote)
    _insist(remote, "load", {"experiment": key}, is_loaded, afresh=True)


def start(remote: Remote, ticket: Ticket, command: str = "start", **params: Any) -> None:
    """Begin a run, with one of the scheduler's three commands that do so."""
    _renew_devices(remote)
    params = {"run": ticket.id, "folder": ticket.folder, **params}
    _insist(remote, command, params, ticket.has_begun, asked_at=ticket.asked_at)


def resume(remote: Remote, ticket: Ticket) -> None:
    """Go on with a run that was cut short. One that is still under way is left alone."""
    _insist(remote, "resume_run", {"run": ticket.id}, ticket.has_begun, asked_at=ticket.asked_at)


def follow(remote: Remote, ticket: Ticket, since_ns: int = 0) -> Iterator[Status]:
    """Yield the status again and again, until the run is over or the rig has gone."""
    with contextlib.suppress(NoAnswerError):
        for status in remote.statuses(_FOLLOW_S, _PATIENCE_S, since_ns):
            yield status
            if not ticket.is_running(status):
                return


def outcome(remote: Remote, ticket: Ticket) -> Outcome:
    """Find out how a run ended, once `follow` has finished with it."""
    why = "the rig went down"
    if not remote.gone:
        with contextlib.suppress(NoAnswerError):
            status = remote.status()
            if (last := status["last_run"]) and last["id"] == ticket.id:
                return Outcome(ticket.folder, last["status"], last["reason"])
            why = status["reason"] or "the scheduler no longer knows the run"
    from rigbus.recording.manifest import Manifest

    with contextlib.suppress(InputError):
        if (manifest := Manifest.read(ticket.folder)).closed:
            return Outcome(ticket.folder, manifest.status, manifest.reason)
    remedy = "go on with `rigbus run --resume {0}`, or close it with `rigbus recover {0}`"
    return Outcome(ticket.folder, "failed", f"{why}; {remedy.format(ticket.folder)}")


def _renew_devices(remote: Remote) -> None:
    """Restart the devices that have been edited since they started, and wait for them."""
    bus = remote.bus
    launches: dict[str, str] = {}
    for keeper in (keeper_name(host.name) for host in remote.layout.hosts):
        if outdated := bus.call(keeper, "outdated", timeout_s=_ASK_S):
            bus.call(keeper, "reconcile", timeout_s=_PATIENCE_S)
            wanted = bus.call(keeper, "devices", timeout_s=_ASK_S)
            launches |= {name: wanted[name] for name in outdated if name in wanted}

    def are_back(cards: Mapping[str, Card]) -> bool:
        back = {n: card.launch for n, card in cards.items() if card.ready or card.problem}
        return launches.items() <= back.items()

    bus.wait_for_cards(are_back, _PATIENCE_S)


def _insist(
    remote: Remote,
    command: str,
    params: Mapping[str, Any],
    done: Callable[[Status], bool],
    *,
    afresh: bool = False,
    asked_at: float | None = None,
) -> None:
    """Send a command until its effect shows, since a restart may undo it.

    With `afresh` it is sent even if the effect shows already.
    """
    asked, answered = 0, False
    for status in remote.statuses(_QUICK_S, _PATIENCE_S):
        if asked and status["loading"]:
            continue
        if (asked or not afresh) and done(status):
            return
        if answered and (failure := status["failure"]):
            raise (InputError if failure["bad_input"] else RigbusError)(failure["text"])
        if (asked := asked + 1) > _MAX_ATTEMPTS:
            raise RigbusError("the scheduler keeps restarting; see `rigbus logs scheduler`")
        with contextlib.suppress(NoAnswerError):
            answered, request = False, call_request(command, params)
            if asked_at is not None:
                since_ns = round((time.monotonic() - asked_at) * 1e9)
                request.begun_ns = remote.bus.clock.rig_now_ns() - since_ns
            remote.bus.caller.ask(SCHEDULER, request, _ASK_S)
            answered = True
