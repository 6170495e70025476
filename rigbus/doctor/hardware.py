"""Checks the devices of a host that is down, as far as it can without disturbing them.

A TCP port is connected to and left, with nothing sent. A serial port is only looked for, since
opening one resets many boards.
"""

import os
import shutil
import socket
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from rigbus.doctor.findings import Finding, Level
from rigbus.drivers import describe_driver
from rigbus.errors import InputError
from rigbus.rig.host_facts import HostFacts
from rigbus.rig.model import Rig
from rigbus.rig.programs import executables_in
from rigbus.service_names import ARENA

_CONNECT_S = 2.0


def of_devices(rig: Rig, host: str, facts: HostFacts, *, contact: bool) -> Iterator[Finding]:
    """Check each device of a host: its settings and, with `contact`, its port and programs.

    An entry that only holds settings for a protocol's plugin may be unused, so is no error.
    """
    for name in dict.fromkeys([*rig.devices, *rig.plugin_settings]):
        spec, subject = rig.devices.get(name), f"device {name}"
        settings = spec.settings if spec else rig.plugin_settings[name]
        if rig.host_of(name).name != host or not settings.get("enabled", True):
            continue
        if spec:
            try:
                describe_driver(spec.driver, spec.settings, spec.folders)
            except InputError as error:
                yield Finding("error", subject, str(error))
                continue
            yield Finding("ok", subject, f"the driver '{spec.driver}' takes its settings")
        failure: Level = "error" if spec and spec.critical else "warning"
        for good, text in _ways_to(name, settings, facts) if contact else ():
            yield Finding("ok" if good else failure, subject, text)


def _ways_to(
    name: str, settings: Mapping[str, Any], facts: HostFacts
) -> Iterator[tuple[bool, str]]:
    own = settings.get("port_windows" if os.name == "nt" else "port_posix")
    port = settings.get("serial") if name == ARENA else own or settings.get("port")
    address = settings.get("host" if name == ARENA else "ip")
    if number := settings.get("usb_serial"):
        yield _usb_device(str(number), facts)
    elif isinstance(port, str):
        yield _serial_port(port, facts)
    elif address and isinstance(settings.get("port"), int):
        yield _tcp_port(str(address), settings["port"])
    for program in executables_in(settings):
        found = bool(shutil.which(program))
        yield found, f"{program} is installed" if found else f"{program} is missing; mend its path"


def _usb_device(number: str, facts: HostFacts) -> tuple[bool, str]:
    if ports := [each["port"] for each in facts["serial_ports"] if each["usb_serial"] == number]:
        return True, f"USB device {number} is on {ports[0]}"
    return False, f"no USB device has the number {number}; plug it in, or correct `usb_serial`"


def _serial_port(port: str, facts: HostFacts) -> tuple[bool, str]:
    if "://" in port:
        try:
            url = urlsplit(port)
            address, number = url.hostname, url.port
        except ValueError as error:
            return False, f"{port} is not a port's URL ({error}); correct it"
        return _tcp_port(address, number) if address and number else (True, f"{port} was not tried")
    if os.name == "nt":
        present = port.upper() in (each["port"].upper() for each in facts["serial_ports"])
    elif (present := Path(port).exists()) and not os.access(port, os.R_OK | os.W_OK):
        return False, f"this user may not open {port}; add the user to its group, often `dialout`"
    if present:
        return True, f"{port} is present"
    return False, f"there is no {port}; plug the device in, or name one of this host's serial ports"


def _tcp_port(address: str, port: int) -> tuple[bool, str]:
    began = time.perf_counter()
    try:
        with socket.create_connection((address, port), _CONNECT_S):
            took_ms = (time.perf_counter() - began) * 1e3
    except ConnectionRefusedError:
        return False, f"nothing listens at {address}:{port}; start its program, or correct the port"
    except (OSError, UnicodeError, OverflowError) as error:
        remedy = "check its power and cable, or correct the address"
        return False, f"wrong address: nothing answers at {address}:{port} ({error}); {remedy}"
    return True, f"{address}:{port} connects in {took_ms:.2f} ms"
