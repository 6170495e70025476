"""A TCP connection to a G4 or G4.1 controller: read without pause, one request in flight.

Replies are matched by opcode and strangers are skipped, because nothing else ties a reply to its
request and some requests may or may not be answered.
"""

import contextlib
import itertools
import queue
import socket
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from rigbus.arena.wire import WireReply, WireRequest
from rigbus.device import Link
from rigbus.errors import CommandError, HardwareError

from .driver import Settings

CONNECT_S = 1.5
REPLY_S = 2.0
SAFE_REPLY_S = 1.0
DISPLACED_S = 0.05
_TIMED_REPLIES = 31
GATHER_S = 0.002
"""A Host may send each sample on its own, and waking for every one would take most of a core."""

Inbox = queue.SimpleQueue[WireReply | None]
"""Gets every reply while a request waits, and None when the connection is lost."""


class ControllerAnswer(NamedTuple):
    """A controller's reply, with the time at which its request was sent."""

    sent_ns: int
    reply: WireReply | None

    @property
    def text(self) -> str:
        return self.reply.text if self.reply else ""


class Connection:
    """A TCP connection to a controller, with a thread that reads its replies.

    Making one raises HardwareError, naming the address and the remedy, if nothing is there.

    decode: turns the bytes that arrive into replies, on the reading thread.
    displacing: a message that the controller may send in place of the reply that is due.
    """

    def __init__(
        self,
        service: Link,
        settings: Settings,
        decode: Callable[[bytes], Iterable[WireReply]],
        *,
        remedy: str,
        displacing: WireReply | None = None,
    ) -> None:
        self._service = service
        self._decode = decode
        self._displacing = displacing
        self._name = f"the {settings.arena.generation} arena at {settings.host}:{settings.port}"
        self._remedy = remedy
        self.gap_s = settings.min_gap_ms / 1000
        self._quiet_since = 0.0
        self._round_trips_s: deque[float] = deque(maxlen=_TIMED_REPLIES)
        self._inboxes: list[Inbox] = []
        self._asking = threading.Event()
        self._sending = threading.RLock()
        self._interruptions = 0
        self._stalled = False
        self._lost: str | None = None
        try:
            self._socket = socket.create_connection((settings.host, settings.port), CONNECT_S)
        except OSError as error:
            raise HardwareError(f"cannot reach {self._name} ({error}); {remedy}") from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._reader = threading.Thread(target=self._read, name="arena reader", daemon=True)
        self._reader.start()

    @property
    def exchange_s(self) -> float:
        """How long a request has lately taken, from one that follows another to its reply."""
        return self.gap_s + statistics.median(self._round_trips_s.copy() or [0.0])

    def ask(self, *requests: WireRequest, wait_s: float | None = None) -> ControllerAnswer:
        """Send requests in turn, and return the last one's answer.

        Raises CommandError at a refusal or after `interrupt`, and HardwareError at silence.
        """
        wait_s = wait_s or REPLY_S
        interruptions = self._interruptions
        for request in requests:
            answer = self.exchange(request, wait_s, interruptions)
            if not answer.reply and request.command.answered:
                raise self._silence(request, wait_s)
            if answer.reply and answer.reply.status:
                given = ", ".join(f"{name} {value}" for name, value in request.arguments.items())
                raise CommandError(
                    f"{self._name} refused {request.command.name}({given}): "
                    f"{answer.text or 'it gave no reason'}"
                )
            self._check_not_interrupted(interruptions)
        return answer

    def exchange(
        self, request: WireRequest, wait_s: float, interruptions: int | None = None
    ) -> ControllerAnswer:
        """Send one request. Silence and refusal are the caller's to judge."""
        inbox = Inbox()
        self._inboxes.append(inbox)
        self._asking.set()
        try:
            with self._sending:
                self._check_not_interrupted(interruptions)
                sent_ns = self._send(request)
            reply = self._await(request, inbox, wait_s) if request.command.answered else None
        finally:
            self._inboxes.remove(inbox)
        return ControllerAnswer(sent_ns, reply)

    def interrupt(self, *requests: WireRequest) -> None:
        """Send requests whatever else is going on, and cut short any `ask` on another thread.

        Behind a request that is stuck they are only queued, for when the controller wakes.
        """
        with self._sending:
            self._interruptions += 1
        waiting, silence = not (self._inboxes or self._stalled), None
        for request in requests:
            if not waiting:
                self._send(request)
            elif not self.exchange(request, SAFE_REPLY_S).reply:
                waiting, silence = False, self._silence(request, SAFE_REPLY_S)
        if silence:
            raise silence

    def close(self) -> None:
        self._lost = self._lost or f"the connection to {self._name} is closed"
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._reader.join()
        self._socket.close()

    def _send(self, request: WireRequest) -> int:
        with self._sending:
            if self._lost:
                raise HardwareError(self._lost)
            if (early_s := self._quiet_since + self.gap_s - time.perf_counter()) > 0:
                time.sleep(early_s)
            sent_ns = self._service.now_ns()
            try:
                self._socket.sendall(request.data)
            except OSError as error:
                raise HardwareError(self._loss(error)) from error
            self._quiet_since = time.perf_counter()
            return sent_ns

    def _await(self, request: WireRequest, inbox: Inbox, wait_s: float) -> WireReply | None:
        deadline, presumed = time.perf_counter() + wait_s, None
        while True:
            try:
                reply = inbox.get(timeout=max(deadline - time.perf_counter(), 0))
            except queue.Empty:
                return presumed
            if reply is None:
                raise HardwareError(self._lost)
            if reply.opcode == request.command.opcode:
                sent_at, self._quiet_since = self._quiet_since, time.perf_counter()
                self._round_trips_s.append(self._quiet_since - sent_at)
                return reply
            if reply == self._displacing:
                deadline, presumed = time.perf_counter() + DISPLACED_S, request.command.reply()

    def _check_not_interrupted(self, interruptions: int | None) -> None:
        if interruptions not in (None, self._interruptions):
            raise CommandError("the arena was made safe before the command had finished")

    def _silence(self, request: WireRequest, wait_s: float) -> HardwareError:
        self._stalled = True
        return HardwareError(
            f"{self._name} did not answer {request.command.name} within {wait_s:g} s; "
            f"{self._remedy}"
        )

    def _loss(self, cause: object) -> str:
        return f"lost the connection to {self._name} ({cause}); {self._remedy}"

    def _read(self) -> None:
        try:
            while data := self._receive():
                replies = list(self._decode(data))
                for inbox, reply in itertools.product(tuple(self._inboxes), replies):
                    inbox.put(reply)
                if not replies:
                    self._let_samples_gather()
            cause: object = "it hung up"
        except Exception as error:  # whatever ends this thread must be reported
            cause = error
        if not self._lost:
            self._lost = self._loss(cause)
            self._service.fail(self._lost)
        for inbox in tuple(self._inboxes):
            inbox.put(None)

    def _let_samples_gather(self) -> None:
        """Pause reading so that samples come in batches, unless a reply is awaited."""
        self._asking.clear()
        if not self._inboxes:
            self._asking.wait(GATHER_S)

    def _receive(self) -> bytes:
        while True:
            with contextlib.suppress(TimeoutError):  # the time-out is there for sending
                return self._socket.recv(1 << 18)
