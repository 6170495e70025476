"""Finding a device's class by entry point or module path, without constructing it."""

import functools
import importlib
import sys
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any

from rigbus.bus.description import check_params, describe_method
from rigbus.device import Device, Link
from rigbus.errors import InputError
from rigbus.v1.description_pb2 import Description
from rigbus.words import nearest

SERIAL_SIMULATOR = "rigbus.sim.line:LineDevice"


@functools.cache
def installed_drivers() -> dict[str, str]:
    """The entry points of group `rigbus.devices`, as name to 'module:Class'."""
    return {entry.name: entry.value for entry in metadata.entry_points(group="rigbus.devices")}


def import_named(path: str, folders: Iterable[str] = ()) -> Any:
    """The object that 'module:name' names, looking in `folders` too."""
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    module, _, name = path.partition(":")
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:  # importing runs a user's code, which may raise anything
        raise InputError(
            f"cannot load '{path}' ({type(error).__name__}: {error}); "
            "install its package, or list its folder under `code:` in the rig file"
        ) from error


def find_driver(driver: str, folders: Iterable[str] = ()) -> type[Device]:
    """The class for an entry point's name or a 'module:Class'."""
    if ":" not in driver:
        if driver not in installed_drivers():
            installed_drivers.cache_clear()  # it may have been installed since
        installed = installed_drivers()
        if driver not in installed:
            raise InputError(f"no device '{driver}' is installed; {nearest(driver, installed)}")
        driver = installed[driver]
    found = import_named(driver, folders)
    if not (isinstance(found, type) and issubclass(found, Device)):
        raise InputError(f"'{driver}' is not a device; derive it from rigbus.Device")
    return found


def check_settings(cls: type[Device], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Turn a device's settings into its constructor's arguments.

    Raises InputError naming all that are wrong.
    """
    constructor = (lambda self: None) if cls.__init__ is object.__init__ else cls.__init__
    return check_params(describe_method("settings", constructor), settings)


def describe_driver(
    driver: str, settings: Mapping[str, Any], folders: Iterable[str] = ()
) -> Description:
    """What a device would offer. Raises InputError if it is missing or its settings are wrong."""
    cls = find_driver(driver, folders)
    return cls.describe(check_settings(cls, settings))


def simulator_path(cls: type[Device], settings: Mapping[str, Any]) -> str | None:
    """What stands in for this device's hardware under --sim, as 'module:callable'."""
    if cls.simulator is None and isinstance(settings.get("port"), str):
        return SERIAL_SIMULATOR
    return cls.simulator


def construct(cls: type[Device], settings: Mapping[str, Any], link: Link) -> Device:
    """Open a device, with `service` in place before its constructor runs."""
    device = cls.__new__(cls)
    device.service = link
    cls.__init__(device, **check_settings(cls, settings))
    return device
