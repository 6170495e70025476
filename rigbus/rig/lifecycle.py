"""Bringing this computer's share of a rig up and down."""

import contextlib
import dataclasses
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from rigbus.bus.addresses import is_here
from rigbus.bus.bus import Bus
from rigbus.bus.clock import fresh_epoch_ns
from rigbus.bus.liveness_file import read_liveness
from rigbus.bus.service import LONGEST_START_S
from rigbus.bus.site import Site, fresh_up_id
from rigbus.errors import InputError, RigbusError
from rigbus.files import delete_file
from rigbus.rig import network_checks, state_folder
from rigbus.rig.crashes import latest_start
from rigbus.rig.free_ports import choosing_ports
from rigbus.rig.launch import REFUSAL
from rigbus.rig.leftovers import end_processes
from rigbus.rig.model import Host, Rig
from rigbus.rig.programs import NEXT_LAYOUT, Layout, Program
from rigbus.rig.supervisor import Supervisor
from rigbus.service_names import DIRECTORY, LOCAL, SCHEDULER, keeper_name
from rigbus.v1.directory_pb2 import Card
from rigbus.words import nearest

_ANSWER_S = 60.0
_STOP_S = 120.0
_OTHER_HOST_S = 2.0
_FROZEN_SUPERVISORD_S = 5.0
_HOPELESS_CRASHES = 3


def on_one_computer(rig: Rig) -> Rig:
    """The same rig on loopback alone, as a simulation runs it."""
    code = tuple(folder for host in rig.hosts for folder in host.code)
    return dataclasses.replace(rig, hosts=(Host(LOCAL, code=code, accept_code=True),), keys=None)


def hosts_here(rig: Rig, name: str | None) -> list[Host]:
    """The hosts that this computer runs: the one named, or else all that have its address."""
    hosts = {host.name: host for host in rig.hosts}
    if name is None:
        if found := [host for host in rig.hosts if is_here(host.address)]:
            return found
        raise InputError(
            f"wrong address: no host in {rig.path} has one of this computer's "
            f"({network_checks.own_addresses()}); correct it there"
        )
    if name not in hosts:
        raise InputError(f"{rig.path} has no host '{name}'; {nearest(name, hosts)}")
    return [hosts[name]]


def bring_up(
    rig: Rig, folder: Path, hosts: list[Host], *, simulated: bool, console: bool
) -> list[Site]:
    """Start some hosts' services, or bring them in line with the rig file, and wait for them."""
    import filelock

    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    with (
        filelock.FileLock(folder / "up.lock"),
        choosing_ports() as free_port,
        contextlib.ExitStack() as on_failure,
    ):
        running = {site.host: site for site in state_folder.sites_up(folder)}
        if strangers := running.keys() - {host.name for host in rig.hosts}:
            raise InputError(f"the rig is up as host '{min(strangers)}'; run `rigbus down` first")
        known = next((site.directory for site in running.values()), None)
        address = rig.host_of(DIRECTORY).address
        directory = known or state_folder.fixed_directory(rig) or f"tcp://{address}:{free_port()}"
        console_port = (rig.console_port or free_port()) if console else None
        sites = []
        for host in hosts:
            if site := running.get(host.name):
                _update(site, rig, simulated=simulated, console_port=console_port)
            elif Supervisor(folder / host.name).process():
                raise RigbusError("the rig is frozen, or on its way down; run `rigbus down` first")
            else:
                site = state_folder.new_site(
                    rig, host, folder / host.name, directory, simulated=simulated
                )
                layout = Layout.of(rig, console_port)
                _check_way_is_clear(site, layout, alone=rig.host_of(DIRECTORY) not in hosts)
                on_failure.callback(shut_down, [site])
                _start(site, layout, free_port())
            sites.append(site)
        for site in sites:
            _await_services(site)
        on_failure.pop_all()
    return sites


def follow_rig_file(rig: Rig, folder: Path) -> None:
    """Bring the hosts that are up here in line with the rig file, if its devices have changed."""
    for site in state_folder.sites_up(folder):
        layout = Layout.load(site.state)
        wanted = on_one_computer(rig) if site.host == LOCAL and not site.keys else rig
        if Layout.of(wanted, layout.console_port).to_json() != layout.to_json():
            _update(site, wanted, simulated=site.simulated, console_port=None)
            _await_services(site)
        else:  # an edit that was put off during a run may have been undone since
            delete_file(Path(site.state, NEXT_LAYOUT))


def revive(folder: Path, *, simulated: bool) -> list[Site]:
    """Start again the hosts whose state is in that folder, as they last were."""
    sites = []
    with choosing_ports() as free_port, contextlib.ExitStack() as on_failure:
        for file in sorted(folder.glob("*/site.json")):
            site = dataclasses.replace(
                Site.load(file.parent),
                epoch_ns=fresh_epoch_ns(),
                up_id=fresh_up_id(),
                simulated=simulated,
            )
            sites.append(site)
            on_failure.callback(shut_down, [site])
            _start(site, Layout.load(site.state), free_port())
        for site in sites:
            _await_services(site)
        on_failure.pop_all()
    if not sites:
        raise InputError(f"the rig's state is gone from {folder}; use `rigbus recover` instead")
    return sites


def shut_down(sites: Iterable[Site]) -> None:
    """End these hosts' services, in the order of their priorities, and wait until they are gone.

    The scheduler's host goes first, so that it can close a run while all else is there. If
    supervisord is frozen or dead, the processes are ended without it.
    """
    for site in sorted(sites, key=lambda site: not site.folder_of(SCHEDULER).exists()):
        supervisor = Supervisor(site.state, _FROZEN_SUPERVISORD_S)
        if supervisor.shut_down():
            for _ in _rounds(_STOP_S):
                if supervisor.condition() is None:
                    break
        end_processes(site)


def _check_way_is_clear(site: Site, layout: Layout, *, alone: bool) -> None:
    """Raise if a host's address, ports or keys would keep it from starting.

    alone: the directory is on another host, which may start later but must not refuse this one.
    """
    found = network_checks.check_network(site, layout) or list(
        network_checks.check_keys(site, layout.hosts)
    )
    if (
        alone
        and not found
        and (refusal := network_checks.to_directory(site))
        and not refusal.may_pass
    ):
        found.append(refusal)
    if found:
        raise RigbusError("\n".join(map(str, found)))


def _start(site: Site, layout: Layout, supervisord_port: int) -> None:
    state = Path(site.state)
    state.mkdir(exist_ok=True, mode=0o700)
    end_processes(site)
    site.save()
    layout.save(state)
    delete_file(state / NEXT_LAYOUT)
    for stale in state.glob(f"services/*/{REFUSAL}"):
        delete_file(stale)
    supervisor = Supervisor(state)
    programs = [each.with_present_code(site) for each in layout.programs(site.host, site.simulated)]
    process = supervisor.launch(programs, supervisord_port)
    for _ in _rounds(LONGEST_START_S):
        if supervisor.condition() or process.poll() is not None:
            break
    if not supervisor.condition():
        why = f"see {state}/logs" if process.poll() is None else supervisor.complaint()
        raise RigbusError(f"supervisord did not start: {why}")


def _update(site: Site, rig: Rig, *, simulated: bool, console_port: int | None) -> None:
    if simulated != site.simulated:
        how = "with" if site.simulated else "without"
        raise InputError(f"the rig is already up {how} --sim; run `rigbus down` first")
    host = next((host for host in rig.hosts if host.name == site.host), None)
    directory = state_folder.fixed_directory(rig) or site.directory
    wanted = host and (host.address, host.ports, rig.keys and str(rig.keys), directory)
    if wanted != (site.address, site.ports, site.keys, site.directory):
        raise InputError("the rig's hosts or keys have changed; run `rigbus down` first")
    port = Layout.load(site.state).console_port or console_port
    Layout.of(rig, port).save(site.state, NEXT_LAYOUT)
    with Bus(site).join() as bus:
        bus.call(keeper_name(site.host), "reconcile", timeout_s=_ANSWER_S)


def _await_services(site: Site) -> None:
    listed = Layout.load(site.state).programs(site.host, site.simulated)
    programs = {each.name: Program.load(site.folder_of(each.name)) for each in listed}
    alone_since, starting_at = None, time.monotonic()
    with Bus(site).join() as bus:
        for now in _rounds(LONGEST_START_S):
            bus.heartbeats.hurry()
            silent = [name for name, p in programs.items() if not _answers(p, site, bus.cards)]
            if not silent:
                return
            for name in silent:
                with contextlib.suppress(FileNotFoundError):
                    refusal = (site.folder_of(name) / REFUSAL).read_text(encoding="utf-8")
                    raise RigbusError(f"'{name}' cannot start: {refusal}")
                start = None if programs[name].device else latest_start(site, programs[name])
                if start and start.crashes >= _HOPELESS_CRASHES:
                    raise RigbusError(
                        f"'{name}' crashes at each start ({start.ending}); see {site.state}/logs"
                    )
            written = [read_liveness(site.folder_of(name)) for name in silent]
            if not all(each.up_id == site.up_id and each.started for each in written):
                starting_at = now  # the watchdog ends a start that makes no progress
            elif now - starting_at > _ANSWER_S:
                break
            if site.directory_host != site.host and not bus.cards:
                if all(liveness.up_id == site.up_id for liveness in written):
                    alone_since = alone_since or now
                if alone_since and now - alone_since > _OTHER_HOST_S:
                    return  # hosts start in any order
    raise RigbusError(f"{', '.join(silent)} did not start; see {site.state}/logs")


def _answers(program: Program, site: Site, cards: Mapping[str, Card]) -> bool:
    card = cards.get(program.name)
    if card and card.alive and card.owner != site.owner:
        raise RigbusError(
            f"the name '{card.name}' is in use by process {card.pid} at {card.commands_endpoint}; "
            "stop that one with `rigbus down`, or give this one another name"
        )
    is_there = card and card.alive and card.launch == program.launch
    return bool(card and is_there and (card.ready or card.problem))


def _rounds(timeout_s: float) -> Iterator[float]:
    """Yield the time again and again, less often as it passes, to spare a computer that is busy."""
    began = time.monotonic()
    while (now := time.monotonic()) < began + timeout_s:
        yield now
        time.sleep(min(0.02 + (now - began) / 50, 0.5))
