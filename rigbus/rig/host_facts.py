"""Facts about this computer as one host of a rig, as plain data for `rigbus doctor`."""

import shutil
from pathlib import Path
from typing import Any

from rigbus import version
from rigbus.bus.keyring import Keyring, token_of
from rigbus.bus.priority import may_run_in_real_time
from rigbus.bus.site import Site
from rigbus.rig.programs import Layout
from rigbus.service_names import CONSOLE, LOGGER

HostFacts = dict[str, Any]


def gather_host_facts(site: Site, layout: Layout) -> HostFacts:
    """Gather this host's facts, without opening a port or contacting anything."""
    from serial.tools import list_ports

    folders = {"state": site.state}
    if layout.data and layout.host_of(LOGGER) == site.host:
        folders["data"] = layout.data
    listed = Keyring(Path(site.keys)).listed() if site.keys else {}
    outboxes = site.outbox("").glob("*")
    return {
        "version": version.RELEASE,
        "simulated": site.simulated,
        "real_time": may_run_in_real_time(),
        "disks": [
            {"use": use, "folder": folder, "free_bytes": _free_bytes(Path(folder))}
            for use, folder in folders.items()
        ],
        "serial_ports": [
            {"port": info.device, "usb_serial": info.serial_number}
            for info in sorted(list_ports.comports())
        ],
        "public_keys": {name: token_of(name, key) for name, key in listed.items()},
        "placement": placement(layout),
        "undelivered": [
            str(folder) for folder in outboxes if any(path.is_file() for path in folder.rglob("*"))
        ],
    }


def placement(layout: Layout) -> dict[str, str]:
    """What the rig files of all hosts must agree on. Their paths may differ."""
    where = {
        f"host '{host.name}'": "at {}:{}-{}".format(host.address, *host.ports or (0, 0))
        for host in layout.hosts
    }
    for host in layout.hosts:
        names = {*host.services, *(program.name for program in layout.programs(host.name, False))}
        where |= {f"'{name}'": f"on '{host.name}'" for name in names - {CONSOLE}}
    return where


def _free_bytes(folder: Path) -> int:
    existing = next((path for path in (folder, *folder.parents) if path.exists()), None)
    return shutil.disk_usage(existing).free if existing else 0
