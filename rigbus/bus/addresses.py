"""What an address means on this computer. Nothing here sends to it."""

import ipaddress
import socket
import sys

from rigbus.errors import RigbusError


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address.lower() == "localhost"


def numeric(address: str) -> str:
    """The numeric form of an address, since ZeroMQ connects to a name but listens on a number."""
    try:
        number = socket.gethostbyname(address)
    except (OSError, UnicodeError):
        raise RigbusError(f"no computer is called '{address}'; correct the rig file") from None
    if is_loopback(number) and not is_loopback(address):
        raise RigbusError(
            f"'{address}' means {number} here, which no other computer can reach; "
            "write its network address in the rig file"
        )
    return number


def is_here(address: str) -> bool:
    return can_listen(address, 0)


def can_listen(address: str, port: int) -> bool:
    with socket.socket() as probe:
        if sys.platform != "win32":  # as ZeroMQ does, so that a closed connection is no obstacle
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((address, port))
        except (OSError, TypeError):
            return False
    return True


def split_endpoint(endpoint: str) -> tuple[str, int]:
    address, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    return address, int(port)
