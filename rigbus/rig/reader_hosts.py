"""The computers of a rig file, checked for what a network needs."""

import ipaddress
import os
import re
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath

from rigbus.bus.addresses import is_loopback
from rigbus.files import safe_name
from rigbus.parsing.forms import Fields
from rigbus.parsing.problems import Problems
from rigbus.rig.model import Host
from rigbus.service_names import LOCAL

_PORTS = re.compile(r"(\d{1,5})\s*[-–]\s*(\d{1,5})", re.ASCII)
_HOST_NAME = re.compile(r"[A-Za-z]([\w.-]*\w)?", re.ASCII)


def place(written: str, problems: Problems) -> Path:
    """A path in a rig file, which may be on another computer and so need not exist."""
    if PureWindowsPath(written).drive:
        return Path(written)
    path = Path(os.path.expanduser(written.replace("\\", "/")))  # noqa: PTH111 (Path's may raise)
    return Path(os.path.normpath(problems.path.resolve().parent / path))


def check_address(address: str, line: int, problems: Problems) -> None:
    try:
        ipaddress.ip_address(address)
    except ValueError:
        if not _HOST_NAME.fullmatch(address):
            problems.error(f"'{address}' is not an address; write it like 192.0.2.7, no port", line)


def read_hosts(rig: Fields, problems: Problems) -> tuple[Host, ...]:
    code = _folders(rig.get("code", ()), problems)
    if not rig.get("hosts"):
        return (Host(LOCAL, code=code, accept_code=True),)
    hosts = {name: _host(name, fields, code, problems) for name, fields in rig["hosts"].items()}
    placed: dict[str, str] = {}
    for name, host in hosts.items():
        fields = rig["hosts"][name]
        for service in host.services:
            if placed.setdefault(service, name) != name:
                problems.error(
                    f"'{service}' is on both '{placed[service]}' and '{name}'; keep it on one",
                    fields.line_of("services"),
                )
        _check_network(host, fields, list(hosts.values()), problems)
    if "keys" not in rig.nodes and not all(is_loopback(host.address) for host in hosts.values()):
        problems.error(
            "a host that is not on loopback needs keys; add `keys: FOLDER`, and run `rigbus keys`",
            rig.line_of("hosts"),
        )
    return tuple(hosts.values())


def _host(name: str, fields: Fields, code: tuple[str, ...], problems: Problems) -> Host:
    if name != safe_name(name):
        problems.error(f"'{name}' cannot name a host; call it '{safe_name(name)}'", fields.line)
    return Host(
        name,
        ports=_ports(fields, problems),
        services=tuple(map(safe_name, fields.get("services", ()))),
        code=code + _folders(fields.get("code", ()), problems),
        packages=tuple(fields.get("packages", ())),
        **fields.pick("address", "accept_code"),
    )


def _folders(written: Iterable[str], problems: Problems) -> tuple[str, ...]:
    return tuple(str(place(folder, problems)) for folder in written)


def _ports(fields: Fields, problems: Problems) -> tuple[int, int] | None:
    if "ports" not in fields:
        return None
    match = _PORTS.fullmatch(fields["ports"])
    if match and 1 <= int(match[1]) <= int(match[2]) <= 65535:
        return int(match[1]), int(match[2])
    problems.error("'ports' must be a range; write it like 7700-7739", fields.line_of("ports"))
    return None


def _check_network(host: Host, fields: Fields, hosts: list[Host], problems: Problems) -> None:
    line = fields.line_of("address")
    check_address(host.address, line, problems)
    if host.address.count(":") > 1:
        problems.error(f"the bus does not use IPv6; give '{host.name}' its IPv4 address", line)
    if host.address == "0.0.0.0":
        problems.error(f"no one can reach '{host.name}' at {host.address}; give its address", line)
    if not is_loopback(host.address) and "ports" not in fields.nodes:
        problems.error(
            f"'{host.name}' is not on loopback; add `ports: 7700-7739` or the like", line
        )
    if is_loopback(host.address) and not all(is_loopback(other.address) for other in hosts):
        problems.error(f"the others cannot reach '{host.name}' on loopback; give its address", line)
    for other in hosts[: hosts.index(host)]:
        if other.address == host.address and _overlap(host.ports, other.ports):
            problems.error(
                f"'{host.name}' and '{other.name}' share an address and ports; give each its own",
                fields.line_of("ports"),
            )


def _overlap(one: tuple[int, int] | None, other: tuple[int, int] | None) -> bool:
    return one is not None and other is not None and one[0] <= other[1] and other[0] <= one[1]
