"""What keeps a host from starting on this computer, or from being reached on another."""

import contextlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rigbus.bus.addresses import can_listen, is_here, numeric
from rigbus.bus.keyring import Keyring
from rigbus.bus.probe import NetworkFault, probe
from rigbus.bus.site import Site
from rigbus.errors import RigbusError
from rigbus.rig.model import Host
from rigbus.rig.programs import Layout
from rigbus.service_names import DIRECTORY, keeper_name

PORTS_PER_SERVICE = 3


def check_network(site: Site, layout: Layout) -> list[NetworkFault]:
    """Check the address and ports of a host that is down. Nothing is contacted."""
    return _check_address(site) or _check_ports(site, layout)


def to_directory(site: Site) -> NetworkFault | None:
    return probe(site, site.directory_host, site.directory, DIRECTORY)


def probe_hosts(site: Site, hosts: Sequence[Host]) -> dict[str, NetworkFault | None]:
    """Probe all hosts at once, each at its first port. One without `ports` cannot be found."""

    def to_host(host: Host) -> NetworkFault | None:
        if host.name == site.directory_host:
            return to_directory(site)
        assert host.ports
        endpoint = f"tcp://{host.address}:{host.ports[0]}"
        return probe(site, host.name, endpoint, keeper_name(host.name))

    findable = [host for host in hosts if host.ports or host.name == site.directory_host]
    with ThreadPoolExecutor(len(findable) or 1) as pool:
        return dict(zip((h.name for h in findable), pool.map(to_host, findable), strict=True))


def check_keys(site: Site, hosts: Sequence[Host]) -> Iterator[NetworkFault]:
    if not site.keys:
        return
    keyring = Keyring(Path(site.keys))
    try:
        if keyring.pair(site.host)[0] != keyring.public(site.host):
            raise RigbusError(f"{site.host}.key is not this computer's; run `rigbus keys`")
    except RigbusError as error:
        yield NetworkFault("wrong key", str(error))
    for host in hosts:
        try:
            if host.name != site.host:
                keyring.public(host.name)
        except RigbusError as error:
            yield NetworkFault("wrong key", str(error))


def too_few_ports(site: Site, services: int, usable: int) -> NetworkFault | None:
    if site.ports is None or usable >= PORTS_PER_SERVICE * services:
        return None
    return NetworkFault(
        "busy port",
        f"the {services} services of host '{site.host}' need {PORTS_PER_SERVICE * services} ports, "
        f"and have {usable} in {site.ports[0]}-{site.ports[1]}; widen its `ports`",
    )


def _check_address(site: Site) -> list[NetworkFault]:
    try:
        if is_here(numeric(site.address)):
            return []
        detail = (
            f"host '{site.host}' is at {site.address}, which this computer ({own_addresses()}) "
            "is not; correct its `address`, or --host"
        )
    except RigbusError as error:
        detail = str(error)
    return [NetworkFault("wrong address", detail)]


def _check_ports(site: Site, layout: Layout) -> list[NetworkFault]:
    if site.ports is None:
        return []
    first, last = site.ports
    if not can_listen(site.address, first):
        detail = (
            f"{site.address}:{first} is in use{_by_whom(first)}; end that, or change `ports` of "
            f"host '{site.host}'"
        )
        return [NetworkFault("busy port", detail)]
    free = sum(can_listen(site.address, port) for port in range(first, last + 1))
    fault = too_few_ports(site, len(layout.programs(site.host, site.simulated)), free)
    return [fault] if fault else []


def own_addresses() -> str:
    import psutil

    every = (entry for entries in psutil.net_if_addrs().values() for entry in entries)
    return ", ".join(sorted(entry.address for entry in every if entry.family.name == "AF_INET"))


def _by_whom(port: int) -> str:
    import psutil

    with contextlib.suppress(psutil.Error):
        for connection in psutil.net_connections("tcp"):
            listens = connection.status == psutil.CONN_LISTEN and connection.laddr[1:] == (port,)
            if listens and connection.pid:
                process = psutil.Process(connection.pid)
                is_ours = "rigbus.rig.launch" in process.cmdline()
                return f" by {'another rig' if is_ours else process.name()} (process {process.pid})"
    return ""
