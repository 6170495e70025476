"""Loopback ports that nothing is using."""

import socket

from rigbus.sim.server import LOOPBACK


def free_port(kind: socket.SocketKind = socket.SOCK_STREAM) -> int:
    with socket.socket(type=kind) as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])
