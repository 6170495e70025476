"""Reading a rig file into a `Rig`. No driver is imported, and no address is contacted."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from rigbus.arena.generations import GENERATIONS, GenerationFacts
from rigbus.arena.geometry import Arena
from rigbus.errors import ProblemsError
from rigbus.files import safe_name
from rigbus.parsing.document import Node, read_document
from rigbus.parsing.forms import Fields, peek, plain
from rigbus.parsing.problems import Problems, refusal
from rigbus.rig.model import DeviceSpec, Rig, Trigger
from rigbus.rig.reader_arena import arena_of, find_arena
from rigbus.rig.reader_grammar import RIG_FORM
from rigbus.rig.reader_hosts import check_address, place, read_hosts
from rigbus.service_names import (
    ANALYST,
    ARENA,
    CONSOLE,
    DIRECTORY,
    KEEPER,
    LOGGER,
    SCHEDULER,
    SIMULATORS,
)
from rigbus.timing import TimingLimits

_OUR_NAMES = {DIRECTORY, SCHEDULER, LOGGER, CONSOLE, ANALYST, ARENA}
_OUR_PREFIXES = (KEEPER, SIMULATORS)
_ABOUT_THE_ENTRY = {"enabled", "critical", "type", "device", "description", "provides_metric"}
_SERIAL_PORTS = {"port", "port_windows", "port_posix", "usb_serial"}
_SETTING = re.compile(r"`([^`]+)`:")
_LOOPBACK = {"host": "127.0.0.1", "port": 62222}
_PARTICULAR_KEYS = {key for row in GENERATIONS.values() for key in row.controller_keys}


@dataclass(frozen=True)
class RigFile:
    """A rig, with its arena's file and the lines that declare its devices."""

    rig: Rig
    arena_path: Path | None
    lines: Mapping[str, int]
    """Where each device is declared."""
    key_lines: Mapping[str, int] = field(default_factory=dict)
    """Where each key of the top level stands, and each entry of `plugins` as 'plugins.NAME'."""
    entries: Mapping[str, Fields] = field(default_factory=dict)
    """Each device's entry, as it was read."""

    def line_of(self, device: str, problem: object) -> int | None:
        """The line of the setting that a problem begins with, as in "`outputs.led.line`: ..."."""
        named, entry = _SETTING.match(str(problem)), self.entries.get(device)
        if not (named and entry):
            return None
        first, *keys = named[1].split(".")
        node = entry.nodes.get(first)
        for key in keys:
            node = peek(node, key) or node
        return node.line if node else entry.line


def read_rig(path: Path) -> Rig:
    """Read a rig file, or raise ProblemsError with all that is wrong in it."""
    problems = Problems(Path(path))
    found = examine_rig(problems)
    if found is None or problems.errors:
        raise ProblemsError(problems.errors)
    return found.rig


def loopback_rig(arena: Arena) -> Rig:
    """The rig of a protocol that describes its own arena."""
    return Rig(str(arena), None, arena, {ARENA: _arena_spec(arena, {})})


def is_reserved(name: str) -> bool:
    """Whether a device of this name could be taken for one of our own services."""
    return name.lower() in _OUR_NAMES or name.lower().startswith(_OUR_PREFIXES)


def with_ball(spec: DeviceSpec, rig: Rig) -> DeviceSpec:
    """Give a FicTrac the size of the rig's ball, unless it has its own."""
    if spec.driver != "fictrac" or rig.ball_diameter_mm is None:
        return spec
    return replace(spec, settings={"ball_diameter_mm": rig.ball_diameter_mm, **spec.settings})


def examine_rig(problems: Problems) -> RigFile | None:
    """Read as much of the rig file at `problems.path` as can be; None if its arena is faulty."""
    with problems.catching():
        document = read_document(problems)
        _check_it_is_a_rig(document)
        return _rig_file(RIG_FORM.read_file(document, problems), problems)
    return None


def _check_it_is_a_rig(document: Node) -> None:
    if peek(document, "experiment_info") or peek(document, "version"):
        raise refusal("this is not a rig file, but looks like a protocol; check its name", 1)
    version = peek(document, "format_version")
    if version and str(version.value).strip().partition(".")[0] != "1":
        raise refusal(
            'this rigbus reads format_version "1.0"; write that, or upgrade', version.line
        )


def _rig_file(fields: Fields, problems: Problems) -> RigFile | None:
    hosts, trigger = read_hosts(fields, problems), _trigger(fields.get("trigger"), problems)
    controller = _controller(fields, problems)
    entries: dict[str, Fields] = fields.get("plugins", {})
    devices = _devices(entries, problems)
    arena, arena_path = _arena(fields, problems)
    if arena is None and _needs_arena(fields, problems):
        return None
    if arena and "controller" in fields:
        _check_controller(fields["controller"], arena.facts, problems)
    paths = fields.pick("keys", "data", "test_protocol", metadata_lists="metadata")
    rig = Rig(
        name=fields.get("name") or problems.path.stem,
        path=problems.path.resolve(),
        arena=arena,
        devices={},
        plugin_settings=_plugin_settings(fields),
        hosts=hosts,
        trigger=trigger,
        timing=TimingLimits(**fields.get("timing", {})),
        protocol_folders=tuple(place(folder, problems) for folder in fields.get("protocols", ())),
        console_port=fields.get("console", {}).get("port"),
        ball_diameter_mm=fields.get("ball_diameter_mm"),
    )
    specs = {name: with_ball(_with_folders(spec, rig), rig) for name, spec in devices.items()}
    located: dict[str, Any] = {name: place(written, problems) for name, written in paths.items()}
    if arena:
        specs = {ARENA: _arena_spec(arena, controller), **specs}
    rig = replace(rig, devices=specs, **located)
    lines = {safe_name(name): entry.line for name, entry in entries.items()}
    key_lines = {key: fields.line_of(key) for key in fields}
    key_lines |= {f"plugins.{name}": entry.line for name, entry in entries.items()}
    by_name = {safe_name(name): entry for name, entry in entries.items()}
    return RigFile(rig, arena_path, lines | {ARENA: fields.line_of("arena")}, key_lines, by_name)


def _arena(fields: Fields, problems: Problems) -> tuple[Arena | None, Path | None]:
    given, line = fields.get("arena"), fields.line_of("arena")
    if isinstance(given, Fields):
        return arena_of(given, problems), None
    if given is not None:
        with problems.catching(line):
            return find_arena(given, line, problems)
    return None, None


def _needs_arena(fields: Fields, problems: Problems) -> bool:
    """Whether a rig file that gave no arena was meant to, which is then reported."""
    if "arena" in fields.nodes:
        return True
    key = next((key for key in ("controller", "io") if key in fields.nodes), None)
    if key:
        problems.error(
            f"the rig file has '{key}' but no 'arena'; add one such as `arena: G4_4x12`, or "
            f"remove '{key}' if the rig has none",
            fields.line_of(key),
        )
    return bool(key)


def _controller(fields: Fields, problems: Problems) -> dict[str, Any]:
    settings: dict[str, Any] = plain(fields.get("controller", {}) | fields.pick("io"))
    if "dio" in settings.get("io", {}):
        settings["io"]["dio"] = _digital_ports(fields["io"]["dio"], problems)
    if "host" in settings:
        check_address(settings["host"], fields["controller"].line_of("host"), problems)
    if "root" in settings:
        settings["root"] = str(place(settings["root"], problems))
    return settings


def _check_controller(controller: Fields, facts: GenerationFacts, problems: Problems) -> None:
    for key in controller.keys() & _PARTICULAR_KEYS:
        if key not in facts.controller_keys:
            # Ignoring a serial port would send the run to some other address.
            notify = problems.error if key == "serial" else problems.warn
            message = f"'{key}' does nothing on a {facts.name} arena; remove it"
            notify(message, controller.line_of(key))
    known = ("any", *facts.firmwares)
    if (firmware := controller.get("firmware", "any")) not in known:
        problems.error(
            f"a {facts.name} arena has no firmware '{firmware}'; use {' or '.join(known)}",
            controller.line_of("firmware"),
        )


def _digital_ports(entries: list[Fields], problems: Problems) -> list[dict[str, Any]]:
    """The digital ports of an `io` map, less those with no number, which have been reported."""
    ports: dict[int, Fields] = {}
    for entry in entries:
        if "port" in entry and ports.setdefault(entry["port"], entry) is not entry:
            problems.error(f"port {entry['port']} is given twice; remove one", entry.line)
    return [dict(entry) for entry in ports.values()]


def _arena_spec(arena: Arena, controller: Mapping[str, Any]) -> DeviceSpec:
    return DeviceSpec(ARENA, ARENA, {"arena": plain(asdict(arena)), **_LOOPBACK, **controller})


def _plugin_settings(fields: Fields) -> dict[str, dict[str, Any]]:
    settings: dict[str, dict[str, Any]] = plain(fields.get("plugins", {}))
    if "fictrac" in settings:
        settings["fictrac"] = fields.pick("ball_diameter_mm") | settings["fictrac"]
    return settings


def _devices(entries: Mapping[str, Fields], problems: Problems) -> dict[str, DeviceSpec]:
    devices: dict[str, DeviceSpec] = {}
    for written, entry in entries.items():
        driver, name = _driver(entry), safe_name(written)
        if driver is None or not entry.get("enabled", True):
            continue
        if is_reserved(name) or name.lower() in map(str.lower, devices):
            problems.error(f"another service is called '{name}'; rename this device", entry.line)
            continue
        settings = {key: value for key, value in entry.items() if key not in _ABOUT_THE_ENTRY}
        devices[name] = DeviceSpec(name, driver, plain(settings), entry.get("critical", True))
    return devices


def _driver(entry: Fields) -> str | None:
    """The driver of a `plugins` entry; None if it only holds settings for a protocol's plugin."""
    if "device" in entry:
        return str(entry["device"])
    is_serial = entry.get("type", "").lower() in ("serial_device", "serial")
    is_complete = entry.keys() & {"commands", "replies"} and entry.keys() & _SERIAL_PORTS
    return "serial_device" if is_serial and is_complete else None


def _with_folders(spec: DeviceSpec, rig: Rig) -> DeviceSpec:
    if spec.driver == "camera" and rig.path:
        video = rig.path.parent / str(spec.settings.get("source")).replace("\\", "/")
        if video.suffix and not str(video).startswith("//") and os.path.isfile(video):  # noqa: PTH113
            return replace(spec, settings={**spec.settings, "source": str(video)})
    if ":" not in spec.driver or rig.path is None:
        return spec
    folders = (str(rig.path.parent), *rig.host_of(spec.name).code)
    return replace(spec, imports=(spec.driver.partition(":")[0],), folders=folders)


def _trigger(fields: Fields | None, problems: Problems) -> Trigger | None:
    if fields is None or not fields.keys() >= {"stream", "duration"}:
        return None
    source, _, stream = fields["stream"].strip("/").partition("/")
    if not stream:
        problems.error(
            "'stream' must read source/stream, as in camera/frames", fields.line_of("stream")
        )
    return Trigger(source, stream, float(fields["duration"]))
