"""ZeroMQ sockets as the bus uses them: bounded, on allowed ports, and encrypted off loopback."""

import errno
import threading
from pathlib import Path

import zmq
from zmq.utils import z85

from rigbus.bus.addresses import is_loopback, numeric, split_endpoint
from rigbus.bus.keyring import Keyring
from rigbus.bus.site import Site
from rigbus.errors import RigbusError

Socket = zmq.Socket[bytes]

VERSION = 1
"""Of the contract in proto/. It changes only if old and new services cannot work together."""

MAX_REQUEST_BYTES = 32 << 20
"""A larger request is refused with a reply. One of twice the size loses its connection."""

_TAKEN = (zmq.EADDRINUSE, errno.EACCES)  # the second is how Windows says it


class Sockets:
    """Makes every socket of one process. One that has listened keeps them until it ends."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._keyring = Keyring(Path(site.keys)) if site.keys else None
        self._own_keys = self._keyring.pair(site.host) if self._keyring else None
        self._guarded = False
        self.context: zmq.Context[Socket] = zmq.Context()

    @property
    def may_be_refused(self) -> bool:
        """Whether a peer can turn a connection down for its key."""
        return self._keyring is not None

    def listen(self, kind: int, endpoint: str | None = None) -> tuple[Socket, str]:
        """A bound socket and its endpoint: the one given, or else a port that is free."""
        site = self._site
        if not (self._keyring or is_loopback(site.address)):
            raise RigbusError(f"will not listen on {site.address} without keys; run `rigbus keys`")
        address, socket = numeric(site.address), self.make(kind)
        if self._keyring:
            self._guard(self._keyring)
            socket.curve_server = True
        for port in [split_endpoint(endpoint)[1]] if endpoint else self._ports():
            try:
                socket.bind(f"tcp://{address}:{port or '*'}")
            except zmq.ZMQError as error:
                if error.errno not in _TAKEN:
                    raise RigbusError(
                        f"wrong address: cannot listen on {site.address} ({error.strerror}); give "
                        f"host '{site.host}' an address of this computer in the rig file"
                    ) from error
            else:
                return socket, socket.getsockopt_string(zmq.LAST_ENDPOINT)
        busy = endpoint or f"every port from {' to '.join(map(str, site.ports or ()))}"
        raise RigbusError(
            f"busy port: {busy} is in use; free it, or change `ports` of host '{site.host}'"
        )

    def connect(self, kind: int, endpoint: str, host: str) -> Socket:
        socket = self.make(kind)
        self.dial(socket, endpoint, host)
        return socket

    def dial(self, socket: Socket, endpoint: str, host: str) -> None:
        """Connect to a service on `host`, which must prove that it holds that host's key."""
        if self._keyring:
            socket.curve_serverkey = self._keyring.public(host)
        socket.connect(endpoint)

    def make(self, kind: int) -> Socket:
        socket = self.context.socket(kind)
        socket.linger = 0
        socket.reconnect_ivl = 25
        socket.reconnect_ivl_max = 250
        socket.maxmsgsize = 2 * MAX_REQUEST_BYTES
        if self._own_keys:
            socket.curve_publickey, socket.curve_secretkey = self._own_keys
        if not is_loopback(self._site.address):
            # After a cut link, TCP's own back-off would keep a connection silent for long.
            socket.connect_timeout = 1000
            socket.heartbeat_ivl = 1000
            socket.heartbeat_timeout = 3000
        return socket

    def close(self) -> None:
        """Close every socket. No other thread may still be using one."""
        self.context.destroy()

    def _ports(self) -> range:
        if self._site.ports is None:
            return range(1)
        first, last = self._site.ports  # the first is kept for the service that is looked for there
        return range(first + 1, last + 1)

    def _guard(self, keyring: Keyring) -> None:
        """Start checking peers' keys. Without this before the first bind, every key gets in."""
        if not self._guarded:
            door = self.context.socket(zmq.REP)
            door.bind("inproc://zeromq.zap.01")
            threading.Thread(target=_admit, args=(door, keyring), name="keys", daemon=True).start()
            self._guarded = True


def _admit(door: Socket, keyring: Keyring) -> None:
    """Answer ZeroMQ's question about each new peer (ZAP), from the folder as it now stands.

    pyzmq's own authenticator needs an event loop that Windows does not have by default.
    """
    while True:
        version, request_id, *_, key = door.recv_multipart()
        try:
            listed = z85.encode(key) in keyring.listed().values()
        except (OSError, ValueError):
            listed = False
        door.send_multipart([version, request_id, b"200" if listed else b"400", b"", b"", b""])
