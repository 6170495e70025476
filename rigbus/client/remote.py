"""Reaches a rig that is up, and acts on its session and its services."""

import contextlib
import time
from collections.abc import Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any, Literal, cast

from rigbus.bus import values
from rigbus.bus.addresses import is_here
from rigbus.bus.bus import Bus, call_request
from rigbus.bus.description import find_command
from rigbus.bus.site import Site
from rigbus.errors import CommandError, InputError, NoAnswerError
from rigbus.rig import network_checks
from rigbus.rig.programs import Layout
from rigbus.rig.state_folder import find_site
from rigbus.rig.stop import NO_ANSWER, NOT_REACHED, StopReport, stop_rig
from rigbus.rig.stop_note import is_at_work
from rigbus.rig.supervisor import Supervisor
from rigbus.service_names import CONSOLE, HELPERS, LOGGER, SCHEDULER, keeper_name
from rigbus.status import ServicesReport, ServiceStatus, Status, StatusReport
from rigbus.v1.bus_pb2 import Halt, Ping, Request
from rigbus.v1.directory_pb2 import Card
from rigbus.words import nearest

_DIRECTORY_S = 5.0
_PROMPT_S = 0.5
_ANSWER_S = 5.0
_APPEAR_S = 1.0
_END_S = 30.0
_RESTART_S = 90.0


def reach_rig(rig_file: Path | None) -> contextlib.AbstractContextManager["Remote"]:
    return reach(find_site(rig_file))


@contextlib.contextmanager
def reach(site: Site, patience_s: float = _DIRECTORY_S) -> Iterator["Remote"]:
    """Join a rig's bus. Raises NoAnswerError, with the cause, if its directory will not serve."""
    with Bus(site).join() as bus:
        _await_directory(bus, patience_s)
        yield Remote(bus)


def _await_directory(bus: Bus, patience_s: float) -> None:
    """Wait for the directory, which may be restarting, unless another host refuses us."""
    site, deadline = bus.site, time.monotonic() + patience_s

    def answered(cards: Mapping[str, Card]) -> object:
        return cards or bus.heartbeats.refusal

    is_ours = site.state and site.host == site.directory_host
    if bus.wait_for_cards(answered, patience_s if is_ours else _PROMPT_S) and bus.cards:
        return
    fault = network_checks.to_directory(site)
    if fault is None or fault.cause == "not up":
        bus.wait_for_cards(answered, deadline - time.monotonic())
    if not bus.cards:
        silent = f"the directory at {site.directory} does not answer; run `rigbus doctor`"
        raise NoAnswerError(str(fault or bus.heartbeats.refusal or silent))


class Remote:
    """The operations on a rig that is up, which all clients share."""

    def __init__(self, bus: Bus) -> None:
        self.bus = bus

    @property
    def layout(self) -> Layout:
        if self.bus.site.state:
            return Layout.load(self.bus.site.state)
        keeper = keeper_name(self.bus.site.directory_host)
        return Layout.from_dict(self.bus.call(keeper, "layout"))

    @property
    def console(self) -> str | None:
        card = self.bus.cards.get(CONSOLE)
        return card.url if card and card.url else None

    @property
    def gone(self) -> bool:
        """Whether this computer's share of the rig has ended, so that no answer will come."""
        return bool(self.bus.site.state) and Supervisor(self.bus.site.state).condition() is None

    def status(self, notices_after: int = 0, timeout_s: float = _ANSWER_S) -> Status:
        params = {"notices_after": notices_after}
        status: Status = self.bus.call(SCHEDULER, "status", params, timeout_s)
        return status

    def report(self) -> StatusReport:
        """Gather all that `rigbus status` reports, even if the scheduler is silent."""
        try:
            status = self.status(timeout_s=2.0)
        except NoAnswerError as error:
            unknown = {"state": "unknown", "reason": str(error), "run": None}
            return cast(StatusReport, {**unknown, **self._services_report()})
        return {**status, **self._services_report()}

    def _services_report(self) -> ServicesReport:
        services = self.services()
        return {
            "console": self.console,
            "unsafe": self.unsafe_outputs(),
            "silent_hosts": self.silent_hosts(),
            "services": [service for service in services if service["kind"] not in HELPERS],
            "helpers": [service for service in services if service["kind"] in HELPERS],
        }

    def services(self) -> list[ServiceStatus]:
        """List the services that are on the bus, and those that should be."""
        layout, cards = self.layout, {}
        for host in layout.hosts:
            for program in layout.programs(host.name, self.bus.site.simulated):
                absent = Card(name=program.name, kind=program.kind, host=host.name)
                absent.problem = "it has not been heard from"
                cards[program.name] = absent
        return [_service(card) for card in (cards | dict(self.bus.cards)).values()]

    def silent_hosts(self) -> dict[str, str]:
        """Find out why each silent host is not heard from, which takes a few seconds."""
        alive = {card.host for card in self.bus.cards.values() if card.alive}
        silent = [host for host in self.layout.hosts if host.name not in alive]
        unheard = "it answers here but is not on the bus; run `rigbus doctor` on it"
        found = network_checks.probe_hosts(self.bus.site, silent)
        return {host: str(fault or unheard) for host, fault in found.items()}

    def path_on_logger(self, path: Path | None) -> Path | None:
        """Return a path as the logger reads it, from its `data`. None if the logger is here."""
        layout = self.layout
        host = next(host for host in layout.hosts if host.name == layout.host_of(LOGGER))
        if is_here(host.address):
            return None
        if path and (path.root or PureWindowsPath(path).drive):
            return path
        return Path(self.bus.call(keeper_name(host.name), "layout")["data"], path or "")

    def card(self, service: str) -> Card:
        """Find a service's card by its name, or by its kind if no other has that."""
        if card := self.bus.cards.get(service):
            return card

        def matches(cards: Mapping[str, Card]) -> list[Card]:
            named = [cards[service]] if service in cards else []
            return named or [card for card in cards.values() if card.kind == service]

        self.bus.wait_for_cards(matches, _APPEAR_S)
        if len(found := matches(self.bus.cards)) == 1:
            return found[0]
        known = {entry["name"]: entry for entry in self.services()}
        if service in known:
            return Card(name=service, kind=known[service]["kind"], host=known[service]["host"])
        raise InputError(f"there is no service '{service}'; {nearest(service, known)}")

    def call(
        self, service: str, command: str, params: Mapping[str, Any], timeout_s: float | None = None
    ) -> Any:
        """Send a command, and wait for as long as its description allows, or for `timeout_s`."""
        card = self.card(service)
        if timeout_s is None:
            described = card.description.commands and find_command(card.description, command)
            timeout_s = described.timeout_s if described else _ANSWER_S
        request = _call_with_ending(card, command, params)
        return values.read(self.bus.caller.ask(card.name, request, timeout_s).result)

    def restart(self, service: str) -> None:
        """Restart a service, and return once its new process has started."""
        old = self.card(service)
        if not (old.device and self._end_device(old.name)):
            self.bus.call(keeper_name(old.host), "restart", {"service": old.name})
        if old.device:
            halt = Halt(reason=f"'{old.name}' was restarted", if_driven_by=old.name)
            others = [n for n, card in self.bus.cards.items() if card.device and n != old.name]
            asked = [self.bus.caller.send(name, Request(halt=halt), _APPEAR_S) for name in others]
            while not all(request.done for request in asked):
                self.bus.caller.pump(0.02)

        def is_back(cards: Mapping[str, Card]) -> bool:
            card = cards.get(old.name, old)
            return card.incarnation != old.incarnation and bool(card.ready or card.problem)

        if not self.bus.wait_for_cards(is_back, _RESTART_S):
            raise NoAnswerError(f"'{old.name}' has not come back; see `rigbus logs {old.name}`")

    def _end_device(self, name: str) -> bool:
        """Have a device make itself safe and end, which needs no signal. False if it is silent."""
        halt = Halt(reason="it is being restarted", then_end=True)
        try:
            self.bus.caller.ask(name, Request(ping=Ping()), _APPEAR_S)
            self.bus.caller.ask(name, Request(halt=halt), _END_S)
        except NoAnswerError:
            return False
        return True

    def unsafe_outputs(self) -> dict[str, str]:
        """The outputs that could not be made safe now, or were not at the latest Stop, and why."""
        layout, cards = self.layout, self.bus.cards
        # The directory forgets a silent service in the end, and at once if it restarts.
        heard = {self.bus.site.host, *(card.host for card in cards.values() if card.alive)}
        unlisted = (spec.name for spec in layout.devices if spec.name not in cards)
        found = {name: NOT_REACHED for name in unlisted if layout.host_of(name) not in heard}
        for name, card in cards.items():
            if card.unsafe or (card.description.has_outputs and not card.alive):
                found[name] = card.unsafe or NO_ANSWER
        return dict(sorted(found.items()))

    def log(self, service: str, lines: int) -> str:
        card = self.card(service)
        params = {"service": card.name, "lines": lines}
        return str(self.bus.call(keeper_name(card.host), "log", params))

    def stop(self) -> StopReport:
        """Make every output safe and have any run closed. Returns each output's answer."""
        site = self.bus.site
        beside = Path(site.state).parent.glob("*/site.json") if site.state else ()
        sites = [each for each in (Site.load(file.parent) for file in beside) if is_at_work(each)]
        return stop_rig(self.bus, sites or [site] * bool(site.state))

    def steer(self, wish: Literal["pause", "resume", "end"]) -> None:
        """Pause, resume or end the run, by whichever command suits the scheduler's state."""
        status = self.status()
        if wish == "pause":
            if "pause" in status["allowed"]:
                with contextlib.suppress(CommandError):  # the next trial may have begun since
                    self.bus.call(SCHEDULER, "pause")
                    return
            command = "pause_after"
        elif wish == "resume":
            waits = status["run"] and status["run"]["awaits_operator"]
            command = "proceed" if waits else "resume"
        else:
            command = "end_after"
        self.bus.call(SCHEDULER, command)

    def statuses(self, interval_s: float, patience_s: float, since_ns: int = 0) -> Iterator[Status]:
        """Yield the status again and again, through restarts, each with the notices that are new.

        since_ns: the rig time from which notices are wanted; by default, now.
        Raises NoAnswerError once the rig has gone, or has been silent that long.
        """
        notice_id, heard_at = since_ns or self.bus.clock.rig_now_ns(), time.monotonic()
        while True:
            try:
                status = self.status(notice_id, timeout_s=1.0)
            except NoAnswerError:
                if self.gone or time.monotonic() - heard_at > patience_s:
                    raise
                continue
            notice_id = max([notice_id, *(notice["id"] for notice in status["notices"])])
            yield status
            heard_at = time.monotonic()
            time.sleep(interval_s)


def _call_with_ending(card: Card, command: str, params: Mapping[str, Any]) -> Request:
    """A call, with its `then` and `duration` set apart for the device to time.

    A command that has a parameter of its own named `then` is given them like the rest.
    """
    if "then" not in params or not card.device:
        return call_request(command, params)
    info, own = find_command(card.description, command), dict(params)
    names = {parameter.name for parameter in info.parameters}
    if "then" in names or (info.open_ended and "duration" not in params):
        return call_request(command, params)
    then, duration_s = own.pop("then"), own.pop("duration", None)
    if isinstance(duration_s, bool) or not isinstance(duration_s, int | float):
        raise InputError(f"`then` needs a `duration` in seconds, as in duration=0.05 then={then}")
    request = call_request(command, own)
    request.call.then, request.call.duration_s = str(then), duration_s
    return request


def _service(card: Card) -> ServiceStatus:
    return {
        "name": card.name,
        "kind": card.kind,
        "host": card.host,
        "pid": card.pid or None,
        "alive": card.alive,
        "ready": card.alive and card.ready,
        "problem": card.problem,
        "refused": card.health.refused,
        "clock_offset_s": card.health.clock_offset_ns / 1e9,
        "clock_uncertainty_s": card.health.clock_uncertainty_ns / 1e9,
    }
