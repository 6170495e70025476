"""The devices' code in a run's manifest."""

from rigbus.bus.bus import Bus
from rigbus.bus.transfer import send_file
from rigbus.errors import InputError
from rigbus.recording.manifest import Manifest
from rigbus.rig.device_code import DeviceCode
from rigbus.rig.programs import Layout
from rigbus.service_names import LOGGER, keeper_name

_KEEPER_S = 30.0


def add_device_code(bus: Bus, manifest: Manifest) -> None:
    """List the code that the devices run, and send the logger's host its files."""
    logger = keeper_name(Layout.load(bus.site.state).host_of(LOGGER))
    for keeper, device, code in _running(bus):
        manifest.versions |= code.packages
        for module, file in code.modules.items():
            entry = {"key": file.key, "role": "device", "origin": file.origin}
            manifest.inputs.append(entry | {"device": device, "module": module})
            if keeper != logger:
                params = {"device": device, "module": module}
                send_file(bus, logger, file.key, bus.call(keeper, "source", params, _KEEPER_S))


def refuse_other_code(bus: Bus, manifest: Manifest) -> None:
    """Raise InputError if a device's code is no longer what a run's manifest says."""
    recorded = {(i.get("device"), i.get("module")): i for i in manifest.inputs}
    remedy = "or close the run with `rigbus recover`"
    for _, device, code in _running(bus):
        for module, file in code.modules.items():
            if (entry := recorded.get((device, module))) and entry["key"] != file.key:
                raise InputError(
                    f"{file.origin} has changed since the run began; "
                    f"put back the run's {entry['path']}, {remedy}"
                )
        for name, version in code.packages.items():
            if (began_with := manifest.versions.get(name, version)) != version:
                raise InputError(
                    f"the run began with {name} {began_with}, and '{device}' now has {version}; "
                    f"install that again, {remedy}"
                )


def _running(bus: Bus) -> list[tuple[str, str, DeviceCode]]:
    """Each device's keeper, name and code."""
    keepers = (keeper_name(host.name) for host in Layout.load(bus.site.state).hosts)
    return [
        (keeper, device, DeviceCode.from_dict(fields))
        for keeper in keepers
        for device, fields in bus.call(keeper, "code", timeout_s=_KEEPER_S).items()
    ]
