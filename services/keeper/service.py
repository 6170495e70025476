"""Starts, restarts and watches one host's processes, and holds the files that travel.

It is a process of its own so that neither job can delay a command.
"""

import json
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from rigbus.bus.description import command, query
from rigbus.bus.liveness_file import read_liveness
from rigbus.bus.service import Identity, Service
from rigbus.bus.site import Site
from rigbus.errors import InputError, RigbusError
from rigbus.files import delete_file, replace_file
from rigbus.rig.host_facts import gather_host_facts
from rigbus.rig.network_checks import too_few_ports
from rigbus.rig.programs import LAYOUT, NEXT_LAYOUT, Layout, Program, device_from
from rigbus.rig.supervisor import Supervisor
from rigbus.rig.watchdog import watch
from rigbus.service_names import SCHEDULER
from rigbus.words import nearest

from .file_store import FileStore
from .policy import Policy

_LOG_TAIL_BYTES = 1 << 20
_SCHEDULER_S = 2.0


def serve(site: Site, identity: Identity) -> Service:
    # The first port is where a host is looked for: the directory has it, or else the keeper.
    has_first_port = site.host != site.directory_host
    endpoint = f"tcp://{site.address}:{site.ports[0]}" if site.ports and has_first_port else None
    service = Service(site, identity, endpoint)
    keeper = Keeper(service)
    service.offer_methods(keeper)
    service.join()
    service.start_thread("watchdog", lambda: watch(site, keeper.others))
    if sys.platform == "win32":
        from rigbus.client.stopping import take_down
        from rigbus.windows.closing import act_at_log_off

        service.start_thread("log-off", lambda: act_at_log_off(lambda: take_down([site])))
    service.serve()
    return service


class Keeper(FileStore):
    """The processes and files of one host."""

    def __init__(self, service: Service) -> None:
        super().__init__(service.bus.site)
        self._name = service.name
        self._supervisor = Supervisor(self.site.state)
        self._bus = service.bus
        self._provision = service.folder / "provision.json"
        if not service.previous.pid:
            delete_file(self._provision)
        listed = self._listed(Layout.load(self.site.state))
        self._programs = {name: self._as_launched(each) for name, each in listed.items()}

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
        self._apply(self._wanted(layout))
        return self.devices()

    @query
    def outdated(self) -> list[str]:
        """The devices whose settings or code are no longer what they were started with."""
        old, new = self._programs, self._wanted(self._next_layout())
        devices = {name for name, program in (*old.items(), *new.items()) if program.device}
        launches = [{name: each.launch for name, each in side.items()} for side in (old, new)]
        return sorted(name for name in devices if launches[0].get(name) != launches[1].get(name))

    @query
    def reconcile(self) -> None:
        """Start and stop processes to match the rig file and the devices' code.

        During a run it changes no device, and those that it leaves stay `outdated`.
        """
        layout = self._next_layout()
        if self.outdated() and self._run_is_under_way():
            layout = replace(Layout.load(self.site.state), console_port=layout.console_port)
            programs = self._listed(layout) | self._programs
        else:
            programs = self._wanted(layout)
        layout.save(self.site.state)
        self._apply(programs)

    @query
    def devices(self) -> dict[str, str]:
        """The devices that should be running here, each with its launch."""
        return {name: program.launch for name, program in self._programs.items() if program.device}

    @query
    def code(self) -> dict[str, Any]:
        """The modules and packages that each device here runs."""
        return {name: asdict(self._programs[name].code) for name in self.devices()}

    @query
    def source(self, device: str, module: str) -> bytes:
        """The content of a module that `code` lists."""
        if (file := self._programs[self._known(device)].code.modules.get(module)) is None:
            raise InputError(f"'{device}' runs no module '{module}'")
        return self.site.file(file.key).read_bytes()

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

    def _apply(self, programs: dict[str, Program]) -> None:
        self._supervisor.apply(list(programs.values()))
        self._programs = programs

    def _run_is_under_way(self) -> bool:
        """Ask the scheduler, or if that is away, go by what this host's services last noted.

        No run can begin unseen meanwhile, because the scheduler first asks for `devices`.
        """
        try:
            return bool(self._bus.call(SCHEDULER, "status", timeout_s=_SCHEDULER_S)["run"])
        except RigbusError:
            noted = (read_liveness(self.site.folder_of(name)) for name in self._programs)
            return any(each.run and each.up_id == self.site.up_id for each in noted)

    def _next_layout(self) -> Layout:
        asked = Path(self.site.state, NEXT_LAYOUT).exists()
        return Layout.load(self.site.state, NEXT_LAYOUT if asked else LAYOUT)

    def _listed(self, layout: Layout) -> dict[str, Program]:
        """The programs of a layout and of the loaded protocol, as yet without their code."""
        programs = layout.programs(self.site.host, self.site.simulated)
        if self._provision.exists():
            launch, devices = json.loads(self._provision.read_bytes())
            programs += [Program.for_device(device_from(fields), launch) for fields in devices]
        return {program.name: program for program in programs}

    def _wanted(self, layout: Layout) -> dict[str, Program]:
        return {n: each.with_present_code(self.site) for n, each in self._listed(layout).items()}

    def _as_launched(self, program: Program) -> Program:
        try:
            return Program.load(self.site.folder_of(program.name))
        except FileNotFoundError:  # the keeper before this one died as it was adding it
            return program
