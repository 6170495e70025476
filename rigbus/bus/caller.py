"""Requests to services, for one thread: sent straight to them, and repeated until answered.

Repeating is safe because a request keeps its id. It follows a service that restarts elsewhere.
"""

import contextlib
import itertools
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import zmq
from google.protobuf.message import DecodeError

from rigbus.bus import replies
from rigbus.bus.clock import Clock
from rigbus.bus.heartbeat import Heartbeats
from rigbus.bus.sockets import VERSION, Socket, Sockets
from rigbus.errors import NoAnswerError, UnknownOutcomeError
from rigbus.v1.bus_pb2 import CAUSE_MISADDRESSED, Ping, Reply, Request

CONTROL_REQUESTS = frozenset({"claim", "renew", "halt", "fetch", "ping"})

_TICK_MS = 50
_FIRST_REPEAT_S = 1.0


@dataclass(slots=True)
class Pending:
    """A request on its way."""

    id: str
    service: str
    control: bool
    frame: bytes
    timeout_s: float
    deadline: float
    socket: Socket | None = None
    repeat_at: float = 0.0
    repeat_s: float = _FIRST_REPEAT_S
    reply: Reply | None = None
    done: bool = False

    def result(self) -> Reply:
        """The reply of a request that is done, if it was ok. Raises otherwise."""
        if self.reply is not None:
            return replies.checked(self.reply, self.service)
        if self.socket is None:
            raise NoAnswerError(f"'{self.service}' is not on the bus; see `rigbus status`")
        raise UnknownOutcomeError(
            f"'{self.service}' did not answer within {self.timeout_s:g} s; see `rigbus status`"
        )


class Caller:
    """Sends one thread's requests, and matches the replies to them."""

    def __init__(self, rig: str, sockets: Sockets, clock: Clock, heartbeats: Heartbeats) -> None:
        self._rig = rig
        self._sockets = sockets
        self._clock = clock
        self._heartbeats = heartbeats
        self._ids = map(f"{secrets.token_hex(6)}-{{}}".format, itertools.count(1))
        self._routes: dict[tuple[str, bool], tuple[int, Socket]] = {}
        self._unproven: set[Socket] = set()
        self._pending: dict[str, Pending] = {}

    def send(self, service: str, request: Request, timeout_s: float) -> Pending:
        """Send a request and return at once. `pump` brings the reply."""
        request.version, request.id = VERSION, next(self._ids)
        request.to = f"{self._rig}/{service}"
        if self._heartbeats.answered.is_set():
            now_ns = self._clock.rig_now_ns()
            request.deadline_ns = now_ns + int(timeout_s * 1e9)
            request.begun_ns = request.begun_ns or now_ns
        control = request.WhichOneof("body") in CONTROL_REQUESTS
        now = time.monotonic()
        frame = request.SerializeToString()
        pending = Pending(request.id, service, control, frame, timeout_s, now + timeout_s)
        self._pending[pending.id] = pending
        self._transmit(pending, now)
        return pending

    def ask(
        self,
        service: str,
        request: Request,
        timeout_s: float,
        abandoned: Callable[[], bool] | None = None,
    ) -> Reply:
        """Send a request and wait for its reply, or until `abandoned()`. Raises unless it is ok."""
        pending = self.send(service, request, timeout_s)
        while not pending.done:
            if pending.socket is None or pending.socket.closed:
                time.sleep(0.01)
            elif self._receive(pending.socket):
                continue
            self._tend()
            if abandoned and abandoned():
                self.forget(pending)
        return pending.result()

    def pump(self, timeout_s: float) -> None:
        """Wait at most that long for any reply, then repeat or give up what is overdue."""
        waiting = {p.socket for p in self._pending.values() if p.socket and not p.socket.closed}
        if waiting:
            watched = [(socket, zmq.POLLIN) for socket in waiting]
            for socket, _ in zmq.zmq_poll(watched, round(timeout_s * 1000)):
                self._receive(cast(Socket, socket))
        else:
            time.sleep(timeout_s)
        self._tend()

    def forget(self, pending: Pending) -> None:
        pending.done = True
        self._pending.pop(pending.id, None)

    def close(self) -> None:
        for _, socket in self._routes.values():
            socket.close()
        self._routes.clear()
        self._unproven.clear()

    def _receive(self, socket: Socket) -> bool:
        try:
            reply = Reply.FromString(socket.recv())
        except (zmq.Again, DecodeError):
            return False
        self._unproven.discard(socket)
        if reply.cause != CAUSE_MISADDRESSED and (pending := self._pending.pop(reply.id, None)):
            pending.reply, pending.done = reply, True
        return True

    def _tend(self) -> None:
        now = time.monotonic()
        for pending in list(self._pending.values()):
            if now < pending.deadline:
                self._transmit(pending, now)
            else:
                self.forget(pending)
                if pending.socket in self._unproven:
                    self._drop_route(pending.service, pending.control)
                elif self._sockets.may_be_refused and pending.socket and not pending.socket.closed:
                    self._doubt(pending.socket, pending.service)

    def _transmit(self, pending: Pending, now: float) -> None:
        # A refusal that comes while ZeroMQ is still connecting leaves a socket that takes
        # messages and never reconnects. Only its silence shows that.
        if pending.socket in self._unproven and now >= pending.repeat_at:
            self._drop_route(pending.service, pending.control)
        socket = self._route(pending.service, pending.control)
        if socket is None:
            self._heartbeats.hurry()
        elif socket is not pending.socket or now >= pending.repeat_at:
            try:
                socket.send(pending.frame, zmq.NOBLOCK)
            except zmq.Again:  # clogged, or refused for its key: ZeroMQ would not try again
                self._drop_route(pending.service, pending.control)
                return
            pending.socket, pending.repeat_at = socket, now + pending.repeat_s
            pending.repeat_s *= 2

    def _route(self, service: str, control: bool) -> Socket | None:
        if (card := self._heartbeats.cards.get(service)) is None:
            return None
        incarnation, socket = self._routes.get((service, control), (0, None))
        if socket is None or incarnation != card.incarnation:
            if socket is not None:
                self._drop_route(service, control)
            endpoint = card.control_endpoint if control else card.commands_endpoint
            socket = self._sockets.connect(zmq.DEALER, endpoint, card.host)
            socket.rcvtimeo = _TICK_MS
            self._routes[service, control] = card.incarnation, socket
            if self._sockets.may_be_refused:
                self._doubt(socket, service)
        return socket

    def _doubt(self, socket: Socket, service: str) -> None:
        """Have a socket replaced unless something comes back on it.

        A ping is answered at once, so a long command behind it does not cost its connection.
        """
        self._unproven.add(socket)
        to = f"{self._rig}/{service}"
        ping = Request(version=VERSION, id=next(self._ids), to=to, ping=Ping())
        with contextlib.suppress(zmq.Again):
            socket.send(ping.SerializeToString(), zmq.NOBLOCK)

    def _drop_route(self, service: str, control: bool) -> None:
        _, socket = self._routes.pop((service, control))
        self._unproven.discard(socket)
        socket.close()
