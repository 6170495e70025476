"""Checking and compiling the trials that a Python protocol makes during a run.

They pass through the same resolver as a file's conditions. Its files and devices are then out of
reach, so what it needs of them is catalogued, as plain data, when the protocol is loaded.
"""

import base64
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rigbus.arena.functions import Function
from rigbus.arena.geometry import Arena
from rigbus.arena.pattern_header import PatternHeader
from rigbus.errors import InputError, ProblemsError
from rigbus.files import safe_name
from rigbus.parsing.names import Names
from rigbus.parsing.problems import Problems, refusal
from rigbus.protocol.checking.arena_files import ArenaFiles, FunctionFile, PatternFile
from rigbus.protocol.checking.calls import Calls
from rigbus.protocol.checking.devices import KnownDevice, KnownDevices, undeclared
from rigbus.protocol.checking.displays import Displays
from rigbus.protocol.checking.resolver import Resolver
from rigbus.protocol.checking.waveforms import Waveforms
from rigbus.protocol.model import Call, Command, Condition, Display, ProtocolModel, walk
from rigbus.rig.model import DeviceSpec, Rig
from rigbus.service_names import ARENA, SCHEDULER
from rigbus.stimuli.descriptions import is_description
from rigbus.v1.description_pb2 import Description

_FUNCTIONS = (".pfn", ".afn")


def catalogued(
    model: ProtocolModel,
    rig: Rig,
    files: ArenaFiles | None,
    devices: KnownDevices,
    problems: Problems,
) -> dict[str, Any]:
    """The model's program with its catalogue. The files that it lists join the arena's."""
    assert model.program is not None
    listed: list[str] = model.program["files"]
    written = list(walk(c for each in model.conditions.values() for c in each.commands))
    catalogue: dict[str, Any] = {"arena": None, "patterns": {}, "functions": {}}
    if files:
        catalogue = {"arena": rig.devices[ARENA].settings}
        catalogue |= _arena_files(files, listed, problems)
    elif listed:
        problems.error("`files` lists an arena's files, and the rig has no arena; remove them")
    callees = {call.device for call in written if isinstance(call, Call)} - {ARENA, ""}
    catalogue["devices"] = dict(_devices(devices, sorted(callees | devices.by_name.keys())))
    return {**model.program, "catalogue": catalogue}


def _arena_files(files: ArenaFiles, listed: list[str], problems: Problems) -> dict[str, Any]:
    displays = [Display(name, 0.0) for name in listed if not name.lower().endswith(_FUNCTIONS)]
    files.register(displays)
    for display in displays:
        files.pattern(display)
    for name in listed:
        if name.lower().endswith(_FUNCTIONS):
            with problems.catching():
                files.function(name, name[-4:].lower(), None)
    return {
        "patterns": {
            name: {"id": number, **asdict(file)}
            for name, (number, file) in files.patterns_used.items()
        },
        "functions": {
            _with_suffix(*use): {"id": f.id, "name": f.name, "samples": list(f.function.samples)}
            for use, f in files.functions_used.items()
        },
    }


def _devices(devices: KnownDevices, names: Iterable[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    for name in names:
        if name in devices.by_name or (devices.allows_stand_ins and name != SCHEDULER):
            device = devices.device(name)
            described = device.description.SerializeToString() if device.description else b""
            yield name, {"name": device.name, "description": base64.b64encode(described).decode()}


def _with_suffix(name: str, suffix: str) -> str:
    return name if name.lower().endswith(suffix) else name + suffix


def _unlisted(name: str) -> str:
    if is_description(name):
        return f"{name} was not made before the run; list a show() of it in `files`"
    return f"'{name}' was not sent to the arena before the run; list it in `files`"


class _CataloguedFiles:
    """Looks up patterns and functions in a catalogue."""

    def __init__(self, catalogue: Mapping[str, Any]) -> None:
        self._patterns = {_with_suffix(n, ".pat"): e for n, e in catalogue["patterns"].items()}
        self._samples = catalogue["functions"]

    def pattern(self, display: Display) -> tuple[int, PatternFile]:
        written = str(display.pattern)
        if (entry := self._patterns.get(_with_suffix(written, ".pat"))) is None:
            raise refusal(_unlisted(written), display.line)
        header = entry["header"] and PatternHeader(**entry["header"])
        return entry["id"], PatternFile(entry["name"], entry["key"], header, entry["stands_in"])

    def function(self, written: str, suffix: str, line: int | None) -> FunctionFile:
        if (entry := self._samples.get(_with_suffix(written, suffix))) is None:
            raise InputError(_unlisted(written))
        return FunctionFile(entry["id"], entry["name"], "", Function("", entry["samples"]))


class _CataloguedDevices:
    """Looks up devices in a catalogue."""

    def __init__(self, catalogue: Mapping[str, Any]) -> None:
        self._devices: dict[str, KnownDevice] = {}
        for written, entry in catalogue["devices"].items():
            described = base64.b64decode(entry["description"])
            description = Description.FromString(described) if described else None
            self._devices[written] = KnownDevice(entry["name"], description)
        self._names = Names(self._devices)
        self.known = list(self._devices.values())

    def device(self, written: str) -> KnownDevice:
        if name := self._names.find(written) or self._names.find(safe_name(written)):
            return self._devices[name]
        raise undeclared(written, self._names)

    def stand_in(self, name: str, replaces: str) -> None:
        """Refuse a stand-in, since no process can be added during a run."""


class Catalogue:
    """Checks the trials of a Python protocol against what was catalogued at loading."""

    def __init__(self, catalogue: Mapping[str, Any], origin: str) -> None:
        self._rig = Rig("", None, None, {})
        if settings := catalogue["arena"]:
            arena = DeviceSpec(ARENA, ARENA, settings)
            self._rig = Rig("", None, Arena(**settings["arena"]), {ARENA: arena})
        self._model = ProtocolModel("", "python", Path(origin), {}, ())
        self._files, self._devices = _CataloguedFiles(catalogue), _CataloguedDevices(catalogue)

    def resolve(self, commands: tuple[Command, ...]) -> tuple[Command, ...]:
        """Check commands and return them as they will run, or raise ProblemsError."""
        problems = Problems(self._model.path)
        displays = None
        if arena := self._rig.arena:
            settings = self._rig.devices[ARENA].settings
            displays = Displays(self._model, arena, settings, self._files, problems)
        calls = Calls(self._devices, self._rig, (), problems)
        waveforms = Waveforms(self._devices, (), problems, problems)
        resolver = Resolver(self._model, displays, calls, waveforms, set(), problems)
        with problems.catching():
            commands = resolver.condition(Condition("", commands)).commands
        if problems.errors:
            raise ProblemsError(problems.errors)
        return commands
