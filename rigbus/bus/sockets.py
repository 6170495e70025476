"""ZeroMQ sockets as the bus uses them: bounded, on allowed ports, and encrypted off loopback."""

import ipaddress
from pathlib import Path
from typing import Any

import zmq

from rigbus.bus.site import Site
from rigbus.errors import RigbusError

Socket = zmq.Socket[bytes]

VERSION = 1
"""Of the contract in proto/. It changes only if old and new services cannot work together."""

MAX_REQUEST_BYTES = 32 << 20
"""A larger request is refused with a reply. One of twice the size loses its connection."""


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address == "localhost"


class Sockets:
    """Makes every socket of one process."""

    def __init__(self, site: Site) -> None:
        self.context: zmq.Context[Socket] = zmq.Context()
        self._site = site
        self._authenticator: Any = None

    def listen(self, kind: int, endpoint: str | None = None) -> tuple[Socket, str]:
        """A bound socket and its endpoint: the one given, or else a port that is free."""
        site = self._site
        socket = self.make(kind)
        if site.keys:
            self._authenticate()
            socket.curve_publickey, socket.curve_secretkey = self._own_keys()
            socket.curve_server = True
        elif not is_loopback(site.address):
            raise RigbusError(f"will not listen on {site.address} without keys; run `rigbus keys`")
        for candidate in [endpoint] if endpoint else self._endpoints():
            try:
                socket.bind(candidate)
            except zmq.ZMQError as error:
                if error.errno != zmq.EADDRINUSE:
                    raise RigbusError(
                        f"cannot listen on {candidate} ({error.strerror}); give host "
                        f"'{site.host}' an address of this computer in the rig file"
                    ) from error
            else:
                return socket, socket.getsockopt_string(zmq.LAST_ENDPOINT)
        busy = endpoint or f"every port from {' to '.join(map(str, site.ports or ()))}"
        raise RigbusError(f"{busy} is in use; free it, or change `ports` of host '{site.host}'")

    def connect(self, kind: int, endpoint: str, host: str) -> Socket:
        socket = self.make(kind)
        self.dial(socket, endpoint, host)
        return socket

    def dial(self, socket: Socket, endpoint: str, host: str) -> None:
        """Connect to a service on `host`, which must prove that it holds that host's key."""
        if self._site.keys:
            socket.curve_publickey, socket.curve_secretkey = self._own_keys()
            socket.curve_serverkey = self._read_keys(f"{host}.key")[0]
        socket.connect(endpoint)

    def make(self, kind: int) -> Socket:
        socket = self.context.socket(kind)
        socket.linger = 0
        socket.reconnect_ivl = 25
        socket.reconnect_ivl_max = 250
        socket.maxmsgsize = 2 * MAX_REQUEST_BYTES
        if not is_loopback(self._site.address):
            # After a cut link, TCP's own back-off would keep a connection silent for long.
            socket.connect_timeout = 1000
            socket.heartbeat_ivl = 1000
            socket.heartbeat_timeout = 3000
        return socket

    def close(self) -> None:
        """Close every socket. No other thread may still be using one."""
        if self._authenticator:
            self._authenticator.stop()
        self.context.destroy()

    def _endpoints(self) -> list[str]:
        site = self._site
        if site.ports is None:
            return [f"tcp://{site.address}:*"]
        first, last = site.ports  # the first is kept for the directory
        return [f"tcp://{site.address}:{port}" for port in range(first + 1, last + 1)]

    def _authenticate(self) -> None:
        if self._authenticator is None:
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(self.context)
            self._authenticator.start()
            self._authenticator.configure_curve(location=str(self._site.keys))

    def _own_keys(self) -> tuple[bytes, bytes | None]:
        return self._read_keys(f"{self._site.host}.key_secret")

    def _read_keys(self, name: str) -> tuple[bytes, bytes | None]:
        from zmq.auth.certs import load_certificate

        path = Path(self._site.keys or "", name)
        try:
            return load_certificate(path)
        except (OSError, ValueError) as error:
            raise RigbusError(f"cannot read the key {path}; run `rigbus keys`") from error
