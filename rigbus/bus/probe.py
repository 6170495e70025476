"""Why a host does not answer. ZeroMQ only retries in silence, so each layer is tried in turn."""

import socket
import time
from dataclasses import dataclass
from typing import Literal

import zmq
from google.protobuf.message import DecodeError

from rigbus.bus.addresses import numeric, split_endpoint
from rigbus.bus.site import Site
from rigbus.bus.sockets import VERSION, Sockets
from rigbus.errors import RigbusError
from rigbus.v1.bus_pb2 import CAUSE_MISADDRESSED, Ping, Reply, Request

Cause = Literal["wrong address", "not up", "busy port", "wrong key", "mismatched versions"]

_STEP_S = 2.0
_GREETING = b"\xff" + bytes(8) + b"\x7f\x03"
_MECHANISM = slice(12, 32)
_REFUSED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
)


@dataclass(frozen=True)
class NetworkFault:
    """Why a host cannot start or be reached."""

    cause: Cause
    detail: str
    """With the remedy."""

    @property
    def may_pass(self) -> bool:
        """Whether a host that is merely not started yet would look like this."""
        return self.cause in ("not up", "wrong address")

    def __str__(self) -> str:
        return f"{self.cause}: {self.detail}"


def probe(site: Site, host: str, endpoint: str, service: str) -> NetworkFault | None:
    """What stands between this computer and a service of that host, if anything does."""
    address, port = split_endpoint(endpoint)
    where = f"host '{host}' at {address}:{port}"
    try:
        connection = socket.create_connection((numeric(address), port), _STEP_S)
    except RigbusError as error:
        return NetworkFault("wrong address", str(error))
    except ConnectionRefusedError:
        return NetworkFault(
            "not up",
            f"the computer of {where} is there, but nothing listens; run `rigbus up` on it",
        )
    except OSError as error:
        return NetworkFault(
            "wrong address",
            f"no computer answers for {where} ({error.strerror or error}); correct its `address`, "
            "or see that it is on and that its firewall lets its `ports` through",
        )
    with connection:
        mechanism = _mechanism(connection)
    if mechanism is None:
        return NetworkFault(
            "busy port",
            f"a program that is not rigbus, or is frozen, holds the port of {where}; end it, or "
            "change that host's `ports`",
        )
    if (mechanism == b"CURVE") != bool(site.keys):
        lacks = f"the rig file of {where}" if site.keys else f"this rig file, unlike {where},"
        return NetworkFault("wrong key", f"{lacks} names no keys; give both `keys: FOLDER`")
    try:
        return _ping(site, host, endpoint, service, where)
    except RigbusError as error:
        return NetworkFault("wrong key", str(error))


def _mechanism(connection: socket.socket) -> bytes | None:
    """How a ZeroMQ peer means to authenticate, which it tells anyone. None for other programs."""
    try:
        connection.sendall(_GREETING)
        with connection.makefile("rb") as stream:
            greeting = stream.read(_MECHANISM.stop)
    except OSError:
        return None
    is_zeromq = len(greeting) == _MECHANISM.stop and greeting[0] == 0xFF and greeting[9] == 0x7F
    return greeting[_MECHANISM].rstrip(b"\0") if is_zeromq else None


def _ping(site: Site, host: str, endpoint: str, service: str, where: str) -> NetworkFault | None:
    sockets = Sockets(site)
    try:
        dealer = sockets.make(zmq.DEALER)
        monitor = dealer.get_monitor_socket(_REFUSED)
        monitor.linger = 0
        sockets.dial(dealer, endpoint, host)
        to = f"{site.directory}/{service}"
        request = Request(version=VERSION, id=f"probe-{time.time_ns()}", to=to, ping=Ping())
        dealer.sndtimeo = 0  # a refusal may come first, and leaves nowhere to send to
        if dealer.poll(0, zmq.POLLOUT):
            dealer.send(request.SerializeToString())
        watched = [(dealer, zmq.POLLIN), (monitor, zmq.POLLIN)]
        ready = dict(zmq.zmq_poll(watched, round(_STEP_S * 1000)))
        if dealer in ready:
            return _refusal(dealer.recv(), where)
        if monitor in ready and site.keys:
            # It brings in asyncio, which would slow the start of every service and command.
            from zmq.utils.monitor import recv_monitor_message

            return _key_fault(recv_monitor_message(monitor)["event"], site.host, host, where)
        return NetworkFault("not up", f"{where} connects but does not answer; see its logs")
    finally:
        sockets.close()


def _refusal(frame: bytes, where: str) -> NetworkFault | None:
    try:
        reply = Reply.FromString(frame)
    except DecodeError:
        return NetworkFault("busy port", f"another program holds the port of {where}; end it")
    if reply.cause == CAUSE_MISADDRESSED:
        return NetworkFault("busy port", f"another service answers for {where}: {reply.error}")
    return NetworkFault("mismatched versions", f"{where}: {reply.error}") if reply.error else None


def _key_fault(event: int, ours: str, theirs: str, where: str) -> NetworkFault:
    if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
        return NetworkFault(
            "wrong key",
            f"{where} does not list the key of this computer ('{ours}'); run `rigbus keys` here, "
            "and there the `rigbus keys --add` that it prints",
        )
    return NetworkFault(
        "wrong key",
        f"{where} does not hold the key that this computer has for it; run `rigbus keys` on "
        f"'{theirs}', and here the `rigbus keys --add` that it prints",
    )
