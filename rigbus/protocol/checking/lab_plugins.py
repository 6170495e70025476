"""From a plugin as the labs declare it to the device that serves it.

Nothing here touches hardware. Every function raises InputError if the plugin cannot be served,
and its subclass MissingCodeError if a stand-in could take the plugin's place.
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rigbus.bus.description import describe_method
from rigbus.device import Device
from rigbus.drivers import find_driver
from rigbus.errors import InputError
from rigbus.files import key_of
from rigbus.rig.model import DeviceSpec
from rigbus.user_code import MissingCodeError, constructor_arguments, explain, load_class, source_of
from rigbus.words import nearest

SCRIPT_COMMAND = "run"

_DRIVER_OF_CLASS = {
    "biasplugin": "bias",
    "simplebias": "bias",
    "flea3biascontrol": "bias",
    "ledcontrollerplugin": "backlight",
    "ledcontroller": "backlight",
    "fictracplugin": "fictrac",
    "daqthermometerplugin": "thermometer",
}
_OLDER_KEYS = {
    "backlight": {"com_port": "port"},
    "bias": {
        "config_file": "config_path",
        "executable_file": "bias_executable",
        "video_extension": "video_format",
    },
    "serial_device": {"baud_rate": "baudrate"},
    "thermometer": {"channel": "channels"},
}
_REPLACED_KEYS = {"bias": {"log_file": "its time stamps are in the recording, so remove it"}}
# These speak to the runner, or to the relay that only a browser needs.
_NOT_SETTINGS = {"enabled", "type", "critical", "description", "provides_metric", "bridge_url"}
_DEFINITIONS = (ast.FunctionDef, ast.ClassDef, ast.Import, ast.ImportFrom)
_PORT_KEYS = ("port", "port_windows", "port_posix", "usb_serial")
_ADDRESS_KEYS = {
    "backlight": _PORT_KEYS,
    "serial_device": _PORT_KEYS,
    "thermometer": ("device_id",),
}


@dataclass(frozen=True)
class ResolvedPlugin:
    """The device that serves a plugin, with the files it needs and any warnings."""

    spec: DeviceSpec
    warnings: tuple[str, ...] = ()
    contents: Mapping[str, Path] = field(default_factory=dict)
    """The file behind each key of `spec.files`."""


def builtin_driver(class_name: str) -> str | None:
    """The driver that a MATLAB or Python class name selects, with or without its package."""
    return _DRIVER_OF_CLASS.get(class_name.rpartition(".")[2].lower())


def builtin_plugin(
    name: str, driver: str, config: Mapping[str, Any], *, critical: bool = True
) -> ResolvedPlugin:
    """Resolve a plugin to a built-in device, leaving out with a warning the keys it lacks."""
    constructor = describe_method("settings", find_driver(driver).__init__)
    known = [parameter.name for parameter in constructor.parameters]
    older = _OLDER_KEYS.get(driver, {})
    settings, warnings = {}, []
    for key, value in config.items():
        if key in _NOT_SETTINGS or value is None:
            continue
        if key in known:
            settings[key] = value
        elif key not in older:
            remedy = _REPLACED_KEYS.get(driver, {}).get(key) or nearest(key, known)
            warnings.append(f"'{key}' is ignored; {remedy}")
        elif config.get(older[key]) is None:
            settings[older[key]] = value
            warnings.append(f"'{key}' is read as '{older[key]}'; rename it")
        else:
            warnings.append(f"'{key}' is ignored, since '{older[key]}' is given; remove it")
    if (needed := _ADDRESS_KEYS.get(driver)) and not any(key in settings for key in needed):
        warnings.append(f"it has no '{needed[0]}', so it can run only with --sim; add one")
    spec = DeviceSpec(name, driver, settings, critical)
    return ResolvedPlugin(spec, tuple(f"plugin '{name}': {warning}" for warning in warnings))


def serial_plugin(name: str, config: Mapping[str, Any], *, critical: bool = True) -> ResolvedPlugin:
    """Resolve a plugin to a serial device, from its ports, baudrate, commands and so on."""
    plugin = builtin_plugin(name, "serial_device", config, critical=critical)
    commands = config.get("commands")
    if "terminator" in plugin.spec.settings or not isinstance(commands, Mapping):
        return plugin
    unended = [str(key) for key, text in commands.items() if not str(text).endswith(("\r", "\n"))]
    if not unended:
        return plugin
    remedy = 'add terminator: "\\r\\n", or terminator: "" to say so'
    if any(str(text).endswith(("\\r", "\\n")) for text in commands.values()):
        remedy = "use double quotes, since elsewhere \\r and \\n are a backslash and a letter"
    warning = (
        f"plugin '{name}': no line ending follows {', '.join(map(repr, unended))}, so a device "
        f"that reads lines will not act; {remedy}"
    )
    return ResolvedPlugin(plugin.spec, (*plugin.warnings, warning))


def class_plugin(
    name: str,
    module: str,
    class_name: str,
    config: Mapping[str, Any],
    folder: Path,
    *,
    critical: bool = True,
) -> ResolvedPlugin:
    """Resolve a plugin to a user's class, which is installed or in `folder`.

    Its module is imported, but nothing is constructed.
    """
    folder = folder.resolve()
    found = load_class(module, class_name, str(folder))
    source, top = source_of(module), module.partition(".")[0]
    is_beside = source and (source == folder / f"{top}.py" or folder / top in source.parents)
    beside = source if is_beside else None
    contents = {key_of(beside.name, beside): beside} if beside else {}
    warnings: list[str] = []
    if issubclass(found, Device):
        driver = f"{module}:{class_name}"
        settings = {key: value for key, value in config.items() if key not in _NOT_SETTINGS}
    else:
        driver = "class"
        settings = {"module": module, "class_name": class_name, "config": dict(config)}
        settings |= {"folder": str(folder)} if beside else {}
        warnings = [f"plugin '{name}': {text}" for text in _unused_config(found, config)]
    folders = (str(folder),) if beside else ()
    spec = DeviceSpec(name, driver, settings, critical, tuple(contents), (module,), folders)
    return ResolvedPlugin(spec, tuple(warnings), contents)


def _unused_config(theirs: type, config: Mapping[str, Any]) -> list[str]:
    """Check a config against a constructor, with a warning for each key that it ignores.

    Raises InputError if the constructor wants what the config lacks.
    """
    whole = {"saveDir": "", "simulated": False, **config}
    given = constructor_arguments(theirs, "", whole, None)
    taken = given.signature.parameters
    if not taken or any(value is whole for value in (*given.args, *given.kwargs.values())):
        return []
    unused = config.keys() - taken.keys() - given.kwargs.keys() - _NOT_SETTINGS
    return [f"'{key}' is ignored; {nearest(key, taken)}" for key in sorted(unused)]


def script_plugin(
    name: str, path: Path, rig_plugins: Mapping[str, Mapping[str, Any]], *, critical: bool = True
) -> ResolvedPlugin:
    """Resolve a plugin to a script. The rig's `matlab` or `octave` names what runs a .m file."""
    key = key_of(path.name, path)
    settings = {"file": key, "path": str(path.resolve())}
    if path.suffix.lower() == ".m":
        settings |= _m_interpreter(path, rig_plugins)
    elif path.suffix.lower() == ".py":
        _check_python(path)
    else:
        raise InputError(f"cannot run '{path.name}'; a script's name must end in .py or .m")
    return ResolvedPlugin(
        DeviceSpec(name, "script", settings, critical, (key,)), contents={key: path}
    )


def _check_python(path: Path) -> None:
    try:
        body = ast.parse(path.read_bytes(), str(path)).body
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{explain(error)}; mend the script") from None
    functions = [node.name for node in body if isinstance(node, ast.FunctionDef)]
    inert = all(isinstance(node, _DEFINITIONS) or _is_docstring(node) for node in body)
    if functions and inert and path.stem not in functions:
        raise InputError(
            f"{path.name} would do nothing; rename its function '{functions[-1]}' to '{path.stem}'"
        )


def _is_docstring(node: ast.stmt) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _m_interpreter(path: Path, rig_plugins: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    for program in ("matlab", "octave"):
        if executable := rig_plugins.get(program, {}).get("executable"):
            return {program: str(executable)}
    raise MissingCodeError(
        f"'{path.name}' is MATLAB code; write it as {path.stem}.py, or add "
        "`matlab: {executable: PATH}` or `octave: {executable: PATH}` to the rig's `plugins:`"
    )


def stand_in_plugin(name: str, replaces: str) -> ResolvedPlugin:
    """A device that accepts any call in place of the class or script that `replaces` names."""
    return ResolvedPlugin(DeviceSpec(name, "stand_in", {"replaces": replaces}))
