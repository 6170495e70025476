"""A process's tie to the directory: it announces the card, and learns the roster and the time.

Nothing else talks to the directory, so nothing else waits while the directory is away.
"""

import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Mapping

import zmq
from google.protobuf.message import DecodeError

from rigbus.bus.clock import Clock, Exchange
from rigbus.bus.site import Site
from rigbus.bus.sockets import VERSION, Socket, Sockets
from rigbus.errors import RigbusError
from rigbus.v1.bus_pb2 import Reply, Request
from rigbus.v1.directory_pb2 import Card, Roster

INTERVAL_S = 0.25
_RESTFUL_INTERVAL_S = 0.4  # on the directory's host, which has no clock to estimate
_EAGER_INTERVAL_S = 0.02
_ANSWER_S = 0.5
_MOST_UNANSWERED = 3
_GOODBYE_MS = 300


class Heartbeats:
    """The thread that sends a process's heartbeats and keeps what the directory answers.

    cards: the latest roster, by name. It outlives the directory.
    refusal: why the directory will not have this process, if it will not.
    """

    def __init__(
        self, site: Site, sockets: Sockets, clock: Clock, card: Callable[[], Card] | None
    ) -> None:
        self.cards: Mapping[str, Card] = {}
        self.refusal = ""
        self.answered = threading.Event()
        self._to = f"{site.directory}/directory"
        self._clock = clock
        self._card = card
        self._site, self._sockets = site, sockets
        self._socket = self._connect()
        self._unanswered = 0
        self._roster = ""
        self._ids = map(str, itertools.count())
        self._hurry = threading.Event()
        self._waiting: list[threading.Event] = []
        self._closing = False
        self._thread = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
        self._thread.start()

    def hurry(self) -> None:
        """Beat now: the card has changed, or someone waits for a change of the roster."""
        self._hurry.set()

    def catch_up(self) -> None:
        """Wait for a roster that is newer than this call, unless the directory is away."""
        self._waiting.append(answered := threading.Event())
        self.hurry()
        answered.wait(_ANSWER_S)

    def refresh(self) -> None:
        """Have the next beat fetch the whole roster, for the health figures."""
        self._roster = ""
        self.hurry()

    def close(self) -> None:
        self._closing = True
        self._hurry.set()
        self._thread.join()

    def _connect(self) -> Socket:
        socket = self._sockets.make(zmq.DEALER)
        socket.sndhwm = 4
        try:
            self._sockets.dial(socket, self._site.directory, self._site.directory_host)
        except RigbusError:
            socket.close()
            raise
        return socket

    def _beat(self) -> None:
        while not self._closing:
            self._hurry.clear()
            waiting, self._waiting = self._waiting, []
            self._exchange()
            for answered in waiting:
                answered.set()
            time.sleep(_EAGER_INTERVAL_S)
            if not self._clock.wants_exchanges or self.refusal:
                interval_s = INTERVAL_S if self._clock.estimate.local_ns else _RESTFUL_INTERVAL_S
                self._hurry.wait(interval_s - _EAGER_INTERVAL_S)
        if self._card and not self.refusal:
            self._say_goodbye()
        self._socket.close()

    def _say_goodbye(self) -> None:
        """Tell the directory of leaving, and wait, or the process would end before it was sent."""
        request_id, _ = self._send(leaving=True)
        with contextlib.suppress(DecodeError):
            while self._socket.poll(_GOODBYE_MS):
                if Reply.FromString(self._socket.recv()).id == request_id:
                    return

    def _send(self, *, leaving: bool = False) -> tuple[str, int]:
        request = Request(version=VERSION, id=next(self._ids), to=self._to)
        request.heartbeat.roster, request.heartbeat.leaving = self._roster, leaving
        if self._card:
            request.heartbeat.card.CopyFrom(self._card())
        frame, sent_ns = request.SerializeToString(), self._clock.now_ns()
        try:
            self._socket.send(frame, zmq.NOBLOCK)
        except zmq.Again:
            self._reconnect()
        return request.id, sent_ns

    def _reconnect(self) -> None:
        """Replace the socket. After a refused key ZeroMQ never tries again, and may not say so."""
        self._unanswered = 0
        with contextlib.suppress(RigbusError):
            stale, self._socket = self._socket, self._connect()
            stale.close()

    def _exchange(self) -> None:
        request_id, sent_ns = self._send()
        deadline = time.monotonic() + _ANSWER_S
        while not self._closing and time.monotonic() < deadline:
            if not self._socket.poll(100):
                continue
            back_ns = self._clock.now_ns()
            with contextlib.suppress(DecodeError):
                reply = Reply.FromString(self._socket.recv())
                if reply.id == request_id:
                    self.refusal = reply.error
                    if not reply.error:
                        self._learn(reply.roster, sent_ns, back_ns)
                    self.answered.set()
                    self._unanswered = 0
                    return
        self._unanswered += 1
        if self._unanswered >= _MOST_UNANSWERED and not self._closing:
            self._reconnect()

    def _learn(self, roster: Roster, sent_ns: int, back_ns: int) -> None:
        exchange = Exchange.of(sent_ns, roster.received_ns, roster.replied_ns, back_ns)
        self._clock.learn(roster.up_id, exchange)
        if roster.cards:
            heard = {card.name: card for card in roster.cards}
            self.cards = heard if roster.settled else {**self.cards, **heard}
            self._roster = roster.id
