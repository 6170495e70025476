"""A rig as a value: its arena, its devices, and the computers they run on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rigbus.arena.geometry import Arena
from rigbus.service_names import LOCAL
from rigbus.timing import TimingLimits


@dataclass(frozen=True)
class DeviceSpec:
    """All that it takes to start one device's process."""

    name: str
    driver: str
    """An entry point of group `rigbus.devices`, or 'module:Class'."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The constructor's keyword arguments: plain data."""
    critical: bool = True
    files: tuple[str, ...] = ()
    """Keys of the travelling files that it needs on its host. For a device these are code."""
    imports: tuple[str, ...] = ()
    """A user's modules that the driver will import, which its host must allow."""
    folders: tuple[str, ...] = ()
    """Where else those may be found, which its host must allow too."""


@dataclass(frozen=True)
class Host:
    """One computer of a rig, and the code that it may run."""

    name: str
    address: str = "127.0.0.1"
    ports: tuple[int, int] | None = None
    """The first and last port that it may listen on. None means any free ones."""
    services: tuple[str, ...] = ()
    code: tuple[str, ...] = ()
    """Absolute folders whose code it may run."""
    packages: tuple[str, ...] = ()
    """Installed packages whose code it may run, besides device entry points."""
    accept_code: bool = False
    """Whether it runs whatever code a protocol brings."""


@dataclass(frozen=True)
class Trigger:
    """What starts a trial of a passive recording, and how long that trial lasts."""

    source: str
    stream: str
    duration_s: float


@dataclass(frozen=True)
class Rig:
    """All that a rig file says."""

    name: str
    path: Path | None
    """None for a rig made up from a protocol's own description of its arena."""
    arena: Arena | None
    devices: Mapping[str, DeviceSpec]
    """The devices that start with the rig, any arena among them."""
    plugin_settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Every entry under `plugins:`, to fill in a protocol's plugin of the same name."""
    hosts: tuple[Host, ...] = (Host(LOCAL, accept_code=True),)
    keys: Path | None = None
    trigger: Trigger | None = None
    data: Path | None = None
    """Where runs are filed, on the logger's host."""
    metadata_lists: Path | None = None
    protocol_folders: tuple[Path, ...] = ()
    test_protocol: Path | None = None
    console_port: int | None = None
    timing: TimingLimits = field(default_factory=TimingLimits)
    ball_diameter_mm: float | None = None

    def host_of(self, service: str) -> Host:
        """Where a service runs. One that no host lists runs on the first."""
        return next((host for host in self.hosts if service in host.services), self.hosts[0])
