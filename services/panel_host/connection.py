"""A TCP connection to a G4 or G4.1 controller: read without pause, one request in flight.

Replies are matched by opcode and strangers are skipped, because nothing else ties a reply to its
request and some requests may or may not be answered.
"""

import contextlib
import queue
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Container, Iterable, Sequence
from typing import NamedTuple

from rigbus.arena.wire import WireReply, WireRequest
from rigbus.device import Link
from rigbus.errors import CommandError, HardwareError

from .driver import Settings

CONNECT_S = 1.5
REPLY_S = 2.0
SAFE_REPLY_S = 1.0
DISPLACED_S = 0.05
_DOUBT_S = 0.5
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
        self._unconfirmed: tuple[WireRequest, ...] = ()
        """The latest requests, as far as they are of kinds that may get no reply."""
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
        """The time to allow for a request that follows another: most have lately taken no more."""
        trips_s = sorted(self._round_trips_s.copy()) or [0.0]
        return self.gap_s + trips_s[len(trips_s) * 2 // 3]

    def ask(
        self,
        *requests: WireRequest,
        wait_s: float | None = None,
        refusable: Container[WireRequest] = (),
    ) -> ControllerAnswer:
        """Send requests in turn, and return the last one's answer.

        Raises CommandError after `interrupt` or at the refusal of one that is not `refusable`,
        and HardwareError at silence.
        """
        wait_s = wait_s or REPLY_S
        interruptions = self._interruptions
        for request in requests:
            answer = self.exchange(request, wait_s, interruptions)
            if not answer.reply and request.command.answered:
                raise self._silence(request, wait_s)
            if answer.reply and answer.reply.status and request not in refusable:
                raise CommandError(self._refusal([request], answer.reply))
            self._check_not_interrupted(interruptions)
        return answer

    def exchange(
        self,
        request: WireRequest,
        wait_s: float,
        interruptions: int | None = None,
        *,
        may_presume: bool = True,
    ) -> ControllerAnswer:
        """Send one request. Silence and refusal are the caller's to judge."""
        inbox = Inbox()
        self._inboxes.append(inbox)
        self._asking.set()
        try:
            with self._sending:
                self._check_not_interrupted(interruptions)
                earlier = self._unconfirmed
                self._unconfirmed = () if request.command.answered else (*earlier[-1:], request)
                sent_ns = self._send(request)
            if not request.command.answered:
                return ControllerAnswer(sent_ns, None)
            displacing = self._displacing if may_presume else None
            reply = self._await(request, inbox, wait_s, earlier, displacing)
        finally:
            self._inboxes.remove(inbox)
        return ControllerAnswer(sent_ns, reply)

    def interrupt(self, *requests: WireRequest, if_known: Container[WireRequest] = ()) -> None:
        """Send requests whatever else is going on, and cut short any `ask` on another thread.

        Raises HardwareError unless each is accepted, or is among `if_known` and not understood.
        After a silence the rest are still sent, for when the controller wakes.
        """
        with self._sending:
            self._interruptions += 1
        refusals = []
        for place, request in enumerate(requests):
            reply = self.exchange(request, SAFE_REPLY_S, may_presume=False).reply
            if reply is None:
                for unsent in requests[place + 1 :]:
                    self._send(unsent)
                raise self._silence(request, SAFE_REPLY_S)
            if reply.status and not (reply.is_invalid_command and request in if_known):
                refusals.append(self._refusal([request], reply))
        if refusals:
            raise HardwareError("; ".join(refusals))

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

    def _await(
        self,
        request: WireRequest,
        inbox: Inbox,
        wait_s: float,
        earlier: Sequence[WireRequest],
        displacing: WireReply | None,
    ) -> WireReply | None:
        """The reply. 'Invalid command' names no request, so it may be meant for an `earlier`."""
        deadline, presumed = time.perf_counter() + wait_s, None
        while True:
            try:
                reply = inbox.get(timeout=max(deadline - time.perf_counter(), 0))
            except queue.Empty:
                return presumed
            if reply is None:
                raise HardwareError(self._lost)
            if reply.is_invalid_command and earlier:
                deadline, presumed = time.perf_counter() + _DOUBT_S, reply
            elif reply.is_invalid_command or request.command.is_answered_by(reply):
                sent_at, self._quiet_since = self._quiet_since, time.perf_counter()
                self._round_trips_s.append(self._quiet_since - sent_at)
                if earlier and presumed and presumed.is_invalid_command:
                    self._report_late_refusal(earlier, presumed)
                return reply
            elif reply == displacing:
                deadline, presumed = time.perf_counter() + DISPLACED_S, request.command.reply()

    def _refusal(self, suspects: Sequence[WireRequest], reply: WireReply) -> str:
        reason = reply.text or "it gave no reason"
        if reply.is_invalid_command:
            reason += "; it may be too old for that command"
        return f"{self._name} refused {' or '.join(map(str, suspects))}: {reason}"

    def _report_late_refusal(self, suspects: Sequence[WireRequest], reply: WireReply) -> None:
        """Tell of a refusal that nobody was waiting for."""
        refusal = self._refusal(suspects, reply)
        self._service.log("ERROR", refusal)
        self._service.fail_trial(refusal)

    def _check_not_interrupted(self, interruptions: int | None) -> None:
        if interruptions not in (None, self._interruptions):
            raise CommandError("the arena was made safe before the command had finished")

    def _silence(self, request: WireRequest, wait_s: float) -> HardwareError:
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
                for reply in replies:
                    if reply.is_invalid_command and (requests := self._unconfirmed):
                        self._report_late_refusal(requests, reply)
                        continue
                    for inbox in tuple(self._inboxes):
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
