"""Following a service's streams live. A watcher that is slow or away misses records."""

import contextlib
from typing import Self

import zmq
from google.protobuf.message import DecodeError

from rigbus.bus.bus import Bus
from rigbus.bus.sockets import Socket
from rigbus.errors import NoAnswerError
from rigbus.v1.bus_pb2 import Ping, Request
from rigbus.v1.record_pb2 import Record

# PUB/SUB confirms nothing, but its handshake is shorter than this many of a second socket's.
_ROUND_TRIPS = 8


class Watcher:
    """Follows one source's stream, or all its streams, across restarts. For one thread."""

    def __init__(self, bus: Bus, source: str, stream: str = "") -> None:
        self._bus = bus
        self._source = source
        # A serialised record begins with these two fields, so they serve as its topic.
        self._topic = Record(source=source, stream=stream).SerializeToString()
        self._incarnation = 0
        self._socket: Socket = bus.sockets.make(zmq.SUB)
        self._follow()

    def get(self, timeout_s: float) -> Record | None:
        """The next record, or None if there is none in that time."""
        self._follow()
        if not self._socket.poll(round(timeout_s * 1000)):
            return None
        try:
            return Record.FromString(self._socket.recv())
        except DecodeError:
            return None

    def wait_until_subscribed(self) -> None:
        """Wait for the connection, so that nothing published from now on is missed."""
        self._follow()
        with contextlib.suppress(NoAnswerError):
            for _ in range(_ROUND_TRIPS):
                self._bus.caller.ask(self._source, Request(ping=Ping()), 1.0)

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _follow(self) -> None:
        card = self._bus.cards.get(self._source)
        if card and card.incarnation != self._incarnation:
            self._socket.close()
            self._socket = self._bus.sockets.connect(zmq.SUB, card.stream_endpoint, card.host)
            self._socket.subscribe(self._topic)
            self._incarnation = card.incarnation
