"""A ROUTER socket that hands good requests to their handlers, and refuses and counts the rest."""

import logging
import secrets
import threading
from collections.abc import Callable
from functools import partial

import zmq
from google.protobuf.message import DecodeError

from rigbus.bus import replies
from rigbus.bus.bus import Bus
from rigbus.bus.sockets import MAX_REQUEST_BYTES, VERSION
from rigbus.errors import RigbusError
from rigbus.v1.bus_pb2 import CAUSE_BAD_INPUT, CAUSE_MISADDRESSED, Reply, Request
from rigbus.v1.value_pb2 import OUTCOME_ERROR, OUTCOME_OK

Respond = Callable[[Reply], None]
Handler = Callable[[Request, Respond], Reply | None]
"""Returns the reply, or None having kept `respond` to call later, on the same thread."""

_WAKER = b"wake"


class Endpoint:
    """A socket for requests, which one thread serves and any other may `wake`."""

    def __init__(self, bus: Bus, service: str, address: str | None = None) -> None:
        self.handlers: dict[str, Handler] = {}
        self.refused = 0
        self._to = f"{bus.site.directory}/{service}"
        self._socket, self.address = bus.sockets.listen(zmq.ROUTER, address)
        self._timeout_ms = -1
        inside = f"inproc://{secrets.token_hex(8)}"
        self._socket.bind(inside)
        self._waker = bus.sockets.make(zmq.DEALER)
        self._waker.routing_id = _WAKER
        self._waker.connect(inside)
        self._waking = threading.RLock()

    def wake(self) -> None:
        with self._waking:
            if self._waker.poll(0, zmq.POLLOUT):
                self._waker.send(b"")

    def serve_one(self, timeout_ms: int) -> None:
        """Handle one request, if it comes in time. A blocking read is quicker than a poll."""
        socket = self._socket
        if timeout_ms != self._timeout_ms:
            socket.rcvtimeo = self._timeout_ms = timeout_ms
        try:
            peer = socket.recv()
        except zmq.Again:
            return
        frame = socket.recv(copy=False)
        whole = not frame.more
        while frame.more:
            frame = socket.recv(copy=False)
        if peer != _WAKER:
            self._handle(peer, frame.bytes if whole else b"")

    def _handle(self, peer: bytes, frame: bytes) -> None:
        try:
            request = Request.FromString(frame)
        except DecodeError:
            request = Request()
        respond = partial(self._respond, peer, request.id)
        handler = self.handlers.get(request.WhichOneof("body") or "")
        good = request.version == VERSION and request.to == self._to and request.id
        if not (handler and good) or len(frame) > MAX_REQUEST_BYTES:
            self.refused += 1
            respond(self._refusal(request, len(frame)))
            return
        try:
            reply = handler(request, respond)
        except Exception as error:
            if not isinstance(error, RigbusError):
                logging.exception("a request failed")
            reply = replies.failure(error)
        if reply is not None:
            respond(reply)

    def _refusal(self, request: Request, size: int) -> Reply:
        cause = CAUSE_BAD_INPUT
        if not request.id:
            error = "that is not a rigbus request"
        elif request.version != VERSION:
            error = (
                f"it speaks version {VERSION} of the bus and the caller version "
                f"{request.version}; install the same rigbus on every computer"
            )
        elif request.to != self._to:
            cause = CAUSE_MISADDRESSED
            error = f"this is {self._to}, not {request.to[:200]}; use one rig file everywhere"
        elif size > MAX_REQUEST_BYTES:
            error = f"a request may have {MAX_REQUEST_BYTES} bytes, not {size}"
        else:
            error = "this endpoint does not take that kind of request"
        return Reply(outcome=OUTCOME_ERROR, cause=cause, error=error)

    def _respond(self, peer: bytes, request_id: str, reply: Reply) -> None:
        reply.id, reply.outcome = request_id, reply.outcome or OUTCOME_OK
        self._socket.send(peer, zmq.SNDMORE)
        self._socket.send(reply.SerializeToString())
