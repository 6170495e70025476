"""Choosing the driver, the code and the settings for one plugin that a protocol declares."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rigbus.bus.description import describe_method
from rigbus.drivers import find_driver
from rigbus.errors import InputError
from rigbus.parsing.finder import Finder
from rigbus.parsing.names import as_declared
from rigbus.parsing.problems import Problems
from rigbus.parsing.scalars import TRUTHS, fold
from rigbus.protocol.checking import lab_plugins
from rigbus.protocol.model import Plugin
from rigbus.rig.model import DeviceSpec, Rig
from rigbus.rig.reader import with_ball
from rigbus.user_code import MissingCodeError


@dataclass(frozen=True)
class DeviceMaker:
    """Turns a protocol's plugins into devices for a rig."""

    rig: Rig
    finder: Finder
    problems: Problems

    def make(self, plugin: Plugin, name: str) -> lab_plugins.ResolvedPlugin:
        """Resolve one plugin. Raises InputError, or MissingCodeError if a stand-in could serve."""
        config = _merged(plugin.settings, self.rig.plugin_settings.get(plugin.name, {}))
        critical = _critical(config) if plugin.critical is None else plugin.critical
        if plugin.type == "serial_device":
            made = lab_plugins.serial_plugin(name, _for_driver("serial_device", config))
        elif plugin.type == "script":
            script = self._script(plugin)
            made = lab_plugins.script_plugin(name, script, self.rig.plugin_settings)
        else:
            made = self._class(plugin, name, config)
        self._check_limits(plugin, made.spec)
        return replace(made, spec=replace(with_ball(made.spec, self.rig), critical=critical))

    def _check_limits(self, plugin: Plugin, spec: DeviceSpec) -> None:
        of_rig = {fold(k): v for k, v in self.rig.plugin_settings.get(plugin.name, {}).items()}
        for key in find_driver(spec.driver, spec.folders).safety_settings:
            if spec.settings.get(key) != of_rig.get(fold(key)):
                raise InputError(
                    f"only the rig file may set '{key}'; remove it here, and give it under the "
                    "rig's `plugins:`"
                )

    def _script(self, plugin: Plugin) -> Path:
        written = plugin.script or ""
        stem, dot, suffix = written.rpartition(".")
        stem = stem if dot and suffix.lower() in ("m", "py") else written
        # A Python file serves where its MATLAB namesake is absent, or nothing can run that.
        runs_m = suffix.lower() == "m" and self.rig.plugin_settings.keys() & {"matlab", "octave"}
        for ending in (".m", ".py") if runs_m else (".py", ".m"):
            if found := self.finder.file(stem + ending):
                if found.searched or (stem != written and not written.endswith(ending)):
                    self.problems.warn(
                        f"{found.path} was taken for '{written}'; name it", plugin.line
                    )
                return found.path
        raise MissingCodeError(f"the script '{written}' was not found; mend the path")

    def _class(
        self, plugin: Plugin, name: str, config: Mapping[str, Any]
    ) -> lab_plugins.ResolvedPlugin:
        module, _, class_name = (plugin.python_class or "").rpartition(":")
        if plugin.type == "device" and not module:
            settings = {key: config[key] for key in config.keys() - {"critical", "type", "device"}}
            return lab_plugins.ResolvedPlugin(
                DeviceSpec(name, class_name, _for_driver(class_name, settings))
            )
        missing = MissingCodeError(
            f"rigbus has no driver for '{plugin.matlab_class}'; add `python: {{module, class}}`"
        )
        folders = (self.finder.folder, *map(Path, self.rig.host_of(name).code))
        for folder in folders if module else ():
            try:
                return lab_plugins.class_plugin(name, module, class_name, config, folder)
            except MissingCodeError as error:
                missing = error
        for candidate in (plugin.matlab_class or "", class_name):
            if driver := lab_plugins.builtin_driver(candidate):
                if module:
                    self.problems.warn(
                        f"plugin '{plugin.name}': the built-in '{driver}' serves, since {missing}",
                        plugin.line,
                    )
                return lab_plugins.builtin_plugin(name, driver, _for_driver(driver, config))
        raise missing


def _critical(config: Mapping[str, Any]) -> bool:
    given = next((value for key, value in config.items() if fold(key) == "critical"), True)
    if (truth := TRUTHS.get(str(given).lower())) is None:
        raise InputError(f"'critical' must be true or false, not {given!r}")
    return truth


def _for_driver(driver: str, config: Mapping[str, Any]) -> dict[str, Any]:
    return as_declared(config, describe_method("settings", find_driver(driver).__init__))


def _merged(own: Mapping[str, Any], from_rig: Mapping[str, Any]) -> dict[str, Any]:
    """Merge a plugin's settings with the rig's, one level deep. The protocol's win."""
    given = {"enabled", *map(fold, own)}
    return {key: value for key, value in from_rig.items() if fold(key) not in given} | dict(own)
