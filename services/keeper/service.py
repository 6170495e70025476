"""Starts, restarts and watches one host's processes, and holds the files that travel.

It is a process of its own so that neither job can delay a command.
"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rigbus.bus.description import command, query
from rigbus.bus.service import Identity, Service
from rigbus.bus.site import Site
from rigbus.errors import InputError
from rigbus.files import replace_file
from rigbus.rig.host_facts import gather_host_facts
from rigbus.rig.network_checks import too_few_ports
from rigbus.rig.programs import Layout, Program, device_from
from rigbus.rig.supervisor import Supervisor
from rigbus.rig.watchdog import watch
from rigbus.words import nearest

from .file_store import FileStore
from .policy import Policy

_LOG_TAIL_BYTES = 1 << 20


def serve(site: Site, identity: Identity) -> Service:
    # The first port is where a host is looked for: the directory has it, or else the keeper.
    has_first_port = site.host != site.directory_host
    endpoint = f"tcp://{site.address}:{site.ports[0]}" if site.ports and has_first_port else None
    service = Service(site, identity, endpoint)
    keeper = Keeper(service)
    service.offer_methods(keeper)
    service.join()
    service.start_thread("watchdog", lambda: watch(site, keeper.others))
    service.serve()
    return service


class Keeper(FileStore):
    """The processes and files of one host."""

    def __init__(self, service: Service) -> None:
        super().__init__(service.bus.site)
        self._name = service.name
        self._supervisor = Supervisor(self.site.state)
        self._provision = service.folder / "provision.json"
        if not service.previous.pid:
            self._provision.unlink(missing_ok=True)
        self._programs = self._wanted()

    def others(self) -> list[str]:
        return [name for name in self._programs if name != self._name]

    @query
    def provide(self, devices: list[dict[str, Any]], launch: str) -> dict[str, str]:
        """Run these devices for a protocol, in place of the last protocol's."""
        if not launch.isalnum():
            raise InputError("`launch` must be letters and digits")
        policy = Policy(site := self.site, layout := Layout.load(self.site.state))
        admitted = [asdict(policy.admit(device_from(fields))) for fields in devices]
        services = len(layout.programs(site.host, site.simulated)) + len(admitted)
        if site.ports and (few := too_few_ports(site, services, site.ports[1] - site.ports[0] + 1)):
            raise InputError(str(few))
        replace_file(self._provision, json.dumps([launch, admitted]).encode())
        return self.reconcile()

    @query
    def reconcile(self) -> dict[str, str]:
        """Start and stop processes to match the rig file. Returns what `devices` does."""
        programs = self._wanted()
        self._supervisor.apply(list(programs.values()))
        self._programs = programs
        return self.devices()

    @query
    def devices(self) -> dict[str, str]:
        """The devices that should be running here, each with its launch."""
        return {name: program.launch for name, program in self._programs.items() if program.device}

    @query
    def layout(self) -> dict[str, Any]:
        """The rig's hosts and devices, as this host knows them."""
        return asdict(Layout.load(self.site.state))

    @command
    def restart(self, service: str) -> None:
        """End a service's process in good order, so that it starts again."""
        self._supervisor.restart(self._known(service))

    @query
    def log(self, service: str, lines: int = 50) -> str:
        """The end of what a service has printed."""
        with Path(self.site.state, "logs", f"{self._known(service)}.log").open("rb") as file:
            file.seek(max(file.seek(0, 2) - _LOG_TAIL_BYTES, 0))
            return "\n".join(file.read().decode(errors="replace").splitlines()[-lines:])

    @query
    def survey(self) -> dict[str, Any]:
        """This computer's version of rigbus, disks, serial ports and public keys."""
        return gather_host_facts(self.site, Layout.load(self.site.state))

    def _known(self, service: str) -> str:
        if service not in self._programs:
            raise InputError(f"there is no '{service}' here; {nearest(service, self._programs)}")
        return service

    def _wanted(self) -> dict[str, Program]:
        programs = Layout.load(self.site.state).programs(self.site.host, self.site.simulated)
        if self._provision.exists():
            launch, devices = json.loads(self._provision.read_bytes())
            programs += [Program.for_device(device_from(fields), launch) for fields in devices]
        return {program.name: program for program in programs}
