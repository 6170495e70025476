"""Which processes a host runs. Plain data, so that no service has to read the rig file."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from rigbus.bus.site import Site
from rigbus.files import read_file, replace_file
from rigbus.rig.device_code import DeviceCode
from rigbus.rig.kept_code import keep_code
from rigbus.rig.model import DeviceSpec, Host, Rig, Trigger
from rigbus.service_names import (
    ANALYST,
    ARENA,
    CONSOLE,
    DIRECTORY,
    KEEPER,
    LOGGER,
    SCHEDULER,
    SIMULATORS,
    keeper_name,
    simulators_name,
)

LAYOUT = "layout.json"
NEXT_LAYOUT = "next-layout.json"
"""What `rigbus up` asks for. The keeper makes it the layout once no run is under way."""

SIMULATOR_RECIPE = "simulator.json"
"""In a device's folder: its simulator's maker, where that may be found, and its settings."""


def device_from(fields: Mapping[str, Any]) -> DeviceSpec:
    """Rebuild a device's spec from its fields, after a trip through JSON or the bus."""
    return DeviceSpec(**_with_tuples(fields))


def texts_in(settings: object, key: str = "") -> Iterator[tuple[str, str]]:
    """Every text among nested settings, with its key."""
    if isinstance(settings, str):
        yield key, settings
    elif isinstance(settings, Mapping):
        for name, value in settings.items():
            yield from texts_in(value, str(name))
    elif isinstance(settings, list | tuple):
        for value in settings:
            yield from texts_in(value, key)


def executables_in(settings: Mapping[str, Any]) -> tuple[str, ...]:
    """The programs that settings ask to have launched, which their keys show."""
    return tuple(text for key, text in texts_in(settings) if text and "executable" in key.lower())


def _with_tuples(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: tuple(v) if isinstance(v, list) else v for key, v in fields.items()}


@dataclass(frozen=True)
class Program:
    """One process that supervisord runs."""

    name: str
    kind: str
    launch: str = "0"
    """A process is replaced when this changes."""
    device: DeviceSpec | None = None
    code: DeviceCode = dataclasses.field(default_factory=DeviceCode)

    @classmethod
    def for_device(cls, spec: DeviceSpec, launch: str = "") -> Self:
        """A device's process. Without `launch`, it lasts as long as its settings do."""
        kinds = {ARENA: "panel_host", ANALYST: ANALYST, SIMULATORS: SIMULATORS}
        settings = json.dumps(dataclasses.asdict(spec), sort_keys=True, default=str)
        launch = launch or hashlib.sha256(settings.encode()).hexdigest()[:12]
        return cls(spec.name, kinds.get(spec.driver, "plugin"), launch, spec)

    @classmethod
    def load(cls, folder: Path) -> Self:
        fields = json.loads(read_file(folder / "program.json"))
        if "code" in fields:  # the first release kept none
            fields["code"] = DeviceCode.from_dict(fields["code"])
        return cls(**fields | {"device": fields["device"] and device_from(fields["device"])})

    def with_present_code(self, site: Site) -> Self:
        """The same with its device's code as it now stands, which becomes part of its launch."""
        if self.device is None or (code := keep_code(site, self.device)) == DeviceCode():
            return self
        digest = hashlib.sha256(repr(code).encode()).hexdigest()[:12]
        return dataclasses.replace(self, launch=f"{self.launch}-{digest}", code=code)

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        file = folder / "program.json"
        content = json.dumps(dataclasses.asdict(self), default=str).encode()
        # Every load of a protocol saves all programs, and few of them have changed.
        if not file.exists() or file.read_bytes() != content:
            replace_file(file, content, durable=True)


@dataclass(frozen=True)
class Layout:
    """What the services need to know of the rig file, as it was at the latest `rigbus up`."""

    name: str
    hosts: tuple[Host, ...]
    devices: tuple[DeviceSpec, ...]
    trigger: Trigger | None = None
    console_port: int | None = None
    """None if this rig has no console."""
    executables: tuple[str, ...] = ()
    """The programs that the rig file names, and that a protocol may therefore launch."""
    data: str | None = None
    """Where runs are filed if this host is the logger's, and the client is on another."""

    @classmethod
    def of(cls, rig: Rig, console_port: int | None) -> Self:
        devices, executables = tuple(rig.devices.values()), executables_in(rig.plugin_settings)
        folder = rig.data or (rig.path and rig.path.parent / "data")
        data = str(folder) if folder else None
        return cls(rig.name, rig.hosts, devices, rig.trigger, console_port, executables, data)

    @classmethod
    def load(cls, state: Path | str, name: str = LAYOUT) -> Self:
        return cls.from_dict(json.loads(read_file(Path(state, name))))

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        fields["hosts"] = tuple(Host(**_with_tuples(host)) for host in fields["hosts"])
        fields["devices"] = tuple(map(device_from, fields["devices"]))
        fields["trigger"] = fields["trigger"] and Trigger(**fields["trigger"])
        return cls(**_with_tuples(fields))

    def save(self, state: Path | str, name: str = LAYOUT) -> None:
        replace_file(Path(state, name), self.to_json(), durable=True)

    def to_json(self) -> bytes:
        return json.dumps(dataclasses.asdict(self), default=str).encode()

    def host_of(self, service: str) -> str:
        """The host that runs a service: by default the first, and the logger's for the analyst."""
        name = LOGGER if service == ANALYST else service
        return next((host for host in self.hosts if name in host.services), self.hosts[0]).name

    def programs(self, host: str, simulated: bool) -> list[Program]:
        """The processes that start with the rig on one host."""
        core = [DIRECTORY, LOGGER, SCHEDULER, *([CONSOLE] if self.console_port else [])]
        everywhere = [
            *(Program(name, name) for name in core),
            *map(Program.for_device, self.devices),
        ]
        programs = [program for program in everywhere if self.host_of(program.name) == host]
        programs.append(Program(keeper_name(host), KEEPER))
        if simulated:
            programs.append(Program.for_device(DeviceSpec(simulators_name(host), SIMULATORS)))
        return programs
