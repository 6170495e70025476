"""The devices that a protocol may call: the rig's own, and a process for each of its plugins."""

import itertools
from dataclasses import dataclass, replace
from typing import Protocol

from rigbus.drivers import describe_driver, find_driver
from rigbus.errors import InputError
from rigbus.files import safe_name
from rigbus.parsing.finder import Finder
from rigbus.parsing.names import Names
from rigbus.parsing.problems import Problems
from rigbus.protocol.checking import lab_plugins
from rigbus.protocol.checking.device_maker import DeviceMaker
from rigbus.protocol.checking.inputs import OR_STAND_INS, Inputs
from rigbus.protocol.checking.near_misses import warn_of_near_misses
from rigbus.protocol.checking.pulse_streams import check_pulse_settings
from rigbus.protocol.model import Plugin, ProtocolModel
from rigbus.rig.model import DeviceSpec
from rigbus.rig.reader import RigFile, is_reserved
from rigbus.service_names import ARENA, SCHEDULER
from rigbus.user_code import MissingCodeError
from rigbus.v1.description_pb2 import Description

MAX_PLUGINS = 100
_LONGEST_NAME = 40


@dataclass(frozen=True)
class KnownDevice:
    """A device that a protocol may call, with what is known of its commands."""

    name: str
    """On the bus."""
    description: Description | None = None
    """None if it cannot be had here, so that calls pass unchecked."""
    is_script: bool = False
    is_lab_class: bool = False
    stands_in: bool = False
    driver: str = ""


class DeviceLookup(Protocol):
    """Finds the device that a call names."""

    @property
    def known(self) -> list[KnownDevice]:
        """All that have been declared."""

    def device(self, written: str) -> KnownDevice:
        """The device of this name. An undeclared one raises InputError, unless one stands in."""

    def stand_in(self, name: str, replaces: str) -> KnownDevice | None:
        """A device that takes any call; None if stand-ins are not allowed."""


class KnownDevices:
    """The rig's devices and the protocol's plugins, by the names that calls use."""

    def __init__(
        self,
        model: ProtocolModel,
        rig_file: RigFile,
        stand_ins: bool,
        inputs: Inputs,
        problems: Problems,
    ) -> None:
        self._rig, self._inputs, self._problems = rig_file.rig, inputs, problems
        self._maker = DeviceMaker(rig_file.rig, Finder(model.path.parent), problems)
        self._arena_line = model.arena_line
        self.allows_stand_ins = stand_ins
        self.specs: list[DeviceSpec] = []
        self._stand_ins: dict[str, KnownDevice] = {}
        self.by_name = {name: self._rig_device(name, rig_file) for name in self._rig.devices}
        self._declare(model.plugins)
        self._check_pulses(model.plugins, rig_file)
        warn_of_near_misses(model.plugins[:MAX_PLUGINS], rig_file, problems)
        self._names = Names(self.by_name)

    @property
    def known(self) -> list[KnownDevice]:
        return list(self.by_name.values())

    def device(self, written: str) -> KnownDevice:
        """The device of this name. An undeclared one raises InputError, unless one stands in."""
        if name := self._names.find(written) or self._names.find(safe_name(written)):
            return self.by_name[name]
        if stand_in := self.stand_in(written, f"undeclared plugin {written}"):
            return stand_in
        raise undeclared(written, self._names)

    def stand_in(self, name: str, replaces: str) -> KnownDevice | None:
        """A device that takes any call, one for each name; None if stand-ins are not allowed."""
        if not self.allows_stand_ins:
            return None
        self._inputs.note_stand_in(replaces)
        if name not in self._stand_ins:
            spec = self._add(lab_plugins.stand_in_plugin(self._free_name(name), replaces))
            self._stand_ins[name] = KnownDevice(spec.name, stands_in=True)
        return self._stand_ins[name]

    def _rig_device(self, name: str, rig_file: RigFile) -> KnownDevice:
        spec, rig = self._rig.devices[name], self._rig
        problems = self._problems.about(rig.path) if rig.path else self._problems
        line = rig_file.lines.get(name) if rig.path else self._arena_line
        try:
            return _described(spec, problems, line)
        except InputError as error:
            if name != ARENA and len(rig.hosts) > 1 and _cannot_be_imported(spec):
                where = f"'{name}' runs on '{rig.host_of(name).name}' and cannot be checked here"
                problems.warn(f"{where}: {error}", line)
            else:
                problems.error(f"device '{name}': {error}", rig_file.line_of(name, error) or line)
        return KnownDevice(name)

    def _declare(self, plugins: tuple[Plugin, ...]) -> None:
        lines: dict[str, int | None] = {}
        for plugin in plugins[:MAX_PLUGINS]:
            with self._problems.catching(plugin.line, f"plugin '{plugin.name}'"):
                if plugin.name in lines:
                    raise InputError(
                        f"it is also declared on line {lines[plugin.name]}; rename one"
                    )
                lines[plugin.name] = plugin.line
                if plugin.name in (ARENA, SCHEDULER):
                    raise InputError("rigbus uses that name itself; rename the plugin")
                if safe_name(plugin.name) in self._rig.devices:
                    self._defer_to_rig(plugin)
                    continue
                # If making it fails, this keeps calls to it from adding errors.
                self.by_name[plugin.name] = KnownDevice(plugin.name)
                self.by_name[plugin.name] = self._plugin_device(plugin)
        if len(plugins) > MAX_PLUGINS:
            message = f"plugins are past the limit of {MAX_PLUGINS}; remove some"
            self._problems.error(message, plugins[MAX_PLUGINS].line)

    def _check_pulses(self, plugins: tuple[Plugin, ...], rig_file: RigFile) -> None:
        descriptions = {device.name: device.description for device in self.known}
        for name, device in self.by_name.items():
            try:
                if device.description and device.description.pulse_settings:
                    check_pulse_settings(device.description, descriptions)
            except InputError as error:
                problems, line = (
                    self._problems,
                    next((p.line for p in plugins if p.name == name), None),
                )
                if name in self._rig.devices and self._rig.path:
                    problems, line = problems.about(self._rig.path), rig_file.line_of(name, error)
                problems.error(f"device '{name}': {error}", line)

    def _defer_to_rig(self, plugin: Plugin) -> None:
        running = self._rig.devices[safe_name(plugin.name)]
        settings = {"critical": running.critical, **running.settings}
        wanted = {**plugin.settings} | (
            {} if plugin.critical is None else {"critical": plugin.critical}
        )
        if differing := [key for key, value in wanted.items() if settings.get(key) != value]:
            raise InputError(
                f"the rig starts a device of this name, with another '{differing[0]}'; remove that "
                "here, or set `enabled: false` in the rig file"
            )
        if plugin.script or plugin.python_class not in (None, running.driver):
            raise InputError("the rig starts another device of this name; rename the plugin")

    def _plugin_device(self, plugin: Plugin) -> KnownDevice:
        try:
            made = self._maker.make(plugin, self._free_name(plugin.name))
        except MissingCodeError as error:
            code = plugin.script or plugin.python_class or plugin.matlab_class
            replaces = f"{plugin.type} {code} (plugin {plugin.name})"
            if stand_in := self.stand_in(plugin.name, replaces):
                return stand_in
            raise InputError(f"{error}, {OR_STAND_INS}") from None
        for warning in made.warnings:
            self._problems.warn(warning, plugin.line)
        spec = self._add(made)
        return replace(
            _described(spec, self._problems, plugin.line),
            is_script=plugin.type == "script",
            is_lab_class=plugin.type == "class" and not spec.imports,
        )

    def _add(self, made: lab_plugins.ResolvedPlugin) -> DeviceSpec:
        for path in made.contents.values():
            self._inputs.add_file("script", path, made.spec.name)
        self.specs.append(made.spec)
        return made.spec

    def _free_name(self, written: str) -> str:
        if len(self.specs) > MAX_PLUGINS:
            raise InputError(f"devices are past the limit of {MAX_PLUGINS}; remove some")
        name = safe_name(written, _LONGEST_NAME)
        name = f"plugin_{name}" if is_reserved(name) else name
        taken = {other.lower() for other in (*self._rig.devices, *(s.name for s in self.specs))}
        spellings = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
        return next(spelling for spelling in spellings if spelling.lower() not in taken)


def undeclared(written: str, names: Names) -> InputError:
    """The error for a call to a device that is none of `names`."""
    return InputError(
        f"the plugin '{written}' is undeclared; add it under `plugins:`, or {names.hint(written)}"
    )


def _described(spec: DeviceSpec, problems: Problems, line: int | None) -> KnownDevice:
    description = describe_driver(spec.driver, spec.settings, spec.folders)
    if description.has_outputs and not description.has_safe_state:
        lack, remedy = "safe state", "give its class a `make_safe`"
        if spec.driver == "serial_device":
            lack = "safe command"
            remedy = 'name the one that switches it off as `safe`, or write safe: "" if none does'
        problems.warn(f"'{spec.name}' has no {lack}, so Stop would leave it on; {remedy}", line)
    return KnownDevice(spec.name, description, driver=spec.driver)


def _cannot_be_imported(spec: DeviceSpec) -> bool:
    try:
        find_driver(spec.driver, spec.folders)
    except InputError:
        return True
    return False
