"""Checks a rig: over the bus for the hosts that are up, and directly for this computer.

Hardware is contacted only from a host that is down, and only if no part of the rig is simulated.
While a host is up, its drivers hold the hardware and speak for it.
"""

import contextlib
import statistics
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from rigbus.bus.addresses import can_listen, is_here
from rigbus.bus.bus import Bus
from rigbus.bus.probe import NetworkFault
from rigbus.bus.site import Site
from rigbus.client.remote import Remote, reach
from rigbus.doctor import hardware
from rigbus.doctor.findings import Finding, Level, of_host_facts, of_keys_across
from rigbus.errors import NoAnswerError, ProblemsError, RigbusError
from rigbus.parsing.problems import Problems
from rigbus.rig import lifecycle, network_checks, state_folder
from rigbus.rig.host_facts import HostFacts, gather_host_facts, placement
from rigbus.rig.model import Host, Rig
from rigbus.rig.programs import Layout
from rigbus.rig.reader import examine_rig
from rigbus.service_names import DIRECTORY, HELPERS, LOCAL, keeper_name
from rigbus.v1.bus_pb2 import Ping, Request
from rigbus.v1.directory_pb2 import Card

_ANSWER_S = 3.0
_PINGS = 9
_LOOSE_CLOCK_S = 0.005


def examine(file: Path, *, simulated: bool) -> list[Finding]:
    """Check a rig file's hosts, services and devices, and return the findings.

    If `simulated`, no address from the file is contacted. Raises ProblemsError if the file cannot
    be read.
    """
    problems = Problems(file)
    if (read := examine_rig(problems)) is None or problems.errors:
        raise ProblemsError(problems.errors)
    findings = [Finding("warning", "rig file", str(problem)) for problem in problems.found]
    up = state_folder.sites_here(file)
    on_loopback = any(site.host == LOCAL and site.simulated for site in up)
    rig = lifecycle.on_one_computer(read.rig) if simulated or on_loopback else read.rig
    up = [site for site in up if site.host == LOCAL or not simulated]
    return findings + list(_RigChecks(rig, up, simulated).findings())


class _RigChecks:
    """Checks each host of a rig, and then the hosts' keys against one another."""

    def __init__(self, rig: Rig, up: list[Site], simulated: bool) -> None:
        self._rig, self._layout = rig, Layout.of(rig, rig.console_port)
        self._up = {site.host: site for site in up}
        self._simulated = simulated or any(site.simulated for site in up)
        self._host_facts: dict[str, HostFacts] = {}

    def findings(self) -> Iterator[Finding]:
        hosts = self._rig.hosts
        site = next(iter(self._up.values()), None) or self._site_of(None)
        faults = list(network_checks.check_keys(site, hosts))
        yield from (Finding("error", "keys", str(fault)) for fault in faults)
        down = [host for host in hosts if host.name not in self._up and is_here(host.address)]
        # One whose port is taken may be up for another user, and then its hardware is not ours.
        taken = [h for h in down if h.ports and not can_listen(h.address, h.ports[0])]
        found = network_checks.probe_hosts(site, [h for h in hosts if h in taken or h not in down])
        down = [h for h in down if h not in taken or _is_anothers_port(found[h.name])]
        cards: Mapping[str, Card] = {}
        if found.get(site.directory_host, True) is None:
            with contextlib.suppress(NoAnswerError), reach(site) as remote:
                cards = remote.bus.cards
                yield from self._of_live_hosts(remote, cards, found)
        for host in hosts:
            if host in down:
                yield from self._of_host_down_here(host)
            elif (fault := found.get(host.name)) and fault not in faults:
                level: Level = "warning" if fault.cause == "not up" else "error"
                yield Finding(level, f"host {host.name}", str(fault))
            elif not fault and not _is_alive(cards.get(keeper_name(host.name))):
                yield _unheard(host, directory_answers=bool(cards))
        yield from of_keys_across(self._host_facts)

    def _site_of(self, host: Host | None) -> Site:
        """The site that a host would have if started. With no host, one for a client here."""
        rig = self._rig
        directory = state_folder.fixed_directory(rig) or f"tcp://{rig.host_of(DIRECTORY).address}:0"
        state = state_folder.rig_folder(rig.path) / host.name if host and rig.path else ""
        host = host or Host(state_folder.name_here(rig), rig.host_of(DIRECTORY).address)
        return state_folder.new_site(rig, host, state, directory, simulated=self._simulated)

    def _of_host_down_here(self, host: Host) -> Iterator[Finding]:
        site, subject = self._site_of(host), f"host {host.name}"
        yield Finding("warning", subject, "not up: it is this computer; run `rigbus up`")
        for fault in network_checks.check_network(site, self._layout):
            yield Finding("error", subject, str(fault))
        facts = self._host_facts.setdefault(host.name, gather_host_facts(site, self._layout))
        yield from of_host_facts(host.name, facts, placement(self._layout))
        yield from hardware.of_devices(self._rig, host.name, facts, contact=not self._simulated)

    def _of_live_hosts(
        self, remote: Remote, cards: Mapping[str, Card], found: Mapping[str, NetworkFault | None]
    ) -> Iterator[Finding]:
        services = remote.services()
        for host in self._rig.hosts:
            keeper = cards.get(keeper_name(host.name))
            if keeper is None or not keeper.alive or found.get(host.name):
                continue
            try:
                facts = remote.bus.call(keeper.name, "survey", timeout_s=_ANSWER_S)
                yield _of_link(remote.bus, keeper, simulated=facts["simulated"])
            except RigbusError as error:
                yield Finding("error", f"host {host.name}", str(error))
                continue
            self._host_facts[host.name] = facts
            self._simulated |= facts["simulated"]
            yield from of_host_facts(host.name, facts, placement(self._layout))
            for service in services:
                if service["host"] == host.name:
                    finding = _of_service(remote.bus, service["name"], cards.get(service["name"]))
                    if finding.level != "ok" or service["kind"] not in HELPERS:
                        yield finding


def _is_anothers_port(fault: NetworkFault | None) -> bool:
    return fault is not None and fault.cause == "busy port"


def _is_alive(card: Card | None) -> bool:
    return bool(card and card.alive)


def _unheard(host: Host, *, directory_answers: bool) -> Finding:
    if directory_answers:
        text = "it is not on the bus; run `rigbus doctor` on that computer"
        return Finding("error", f"host {host.name}", text)
    return Finding("warning", f"host {host.name}", "it is up, and waits for the directory's host")


def _of_link(bus: Bus, keeper: Card, *, simulated: bool) -> Finding:
    trip_s = _round_trip_s(bus, keeper.name)
    offset_s = keeper.health.clock_offset_ns / 1e9
    spread_s = keeper.health.clock_uncertainty_ns / 1e9
    clock = f"the rig clock is {offset_s:+.6f} s from its own, within {spread_s * 1e3:.2f} ms"
    if keeper.host == bus.site.directory_host:
        clock = "it keeps the rig clock"
    text = f"up{', simulated' * simulated}; round trip {trip_s * 1e3:.2f} ms; {clock}"
    figures = {"round_trip_s": trip_s, "clock_offset_s": offset_s, "clock_uncertainty_s": spread_s}
    if loose := spread_s > _LOOSE_CLOCK_S:
        text += "; use a wired network, or give that computer less to do"
    return Finding("warning" if loose else "ok", f"host {keeper.host}", text, figures)


def _of_service(bus: Bus, name: str, card: Card | None) -> Finding:
    subject = f"{'device' if card and card.device else 'service'} {name}"
    if card is None or not card.alive:
        return Finding("error", subject, f"it is not running; see `rigbus logs {name}`")
    if card.problem or not card.ready:
        needed = card.problem and (card.critical or not card.device)
        return Finding("error" if needed else "warning", subject, card.problem or "it is starting")
    try:
        trip_s = _round_trip_s(bus, name)
    except RigbusError:
        text = f"{card.control_endpoint} does not answer; let all its host's `ports` through"
        return Finding("error", subject, text)
    text = f"ready on {card.host}; round trip {trip_s * 1e3:.2f} ms"
    return Finding("ok", subject, text, {"round_trip_s": trip_s})


def _round_trip_s(bus: Bus, service: str) -> float:
    trips = []
    for _ in range(_PINGS):
        began = time.perf_counter()
        bus.caller.ask(service, Request(ping=Ping()), _ANSWER_S)
        trips.append(time.perf_counter() - began)
    return statistics.median(trips)
