"""A connection that keeps all that a controller sends, and judges none of it."""

import contextlib
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from rigbus.arena.wire import WireReply, WireRequest
from rigbus.errors import CommandError, HardwareError
from rigbus.probe.session import ProbeSession

from ..connection import CONNECT_S, REPLY_S
from ..driver import Settings
from ..transports import TcpTransport


class Heard(NamedTuple):
    """A message, and when it came by `perf_counter`."""

    time_s: float
    reply: WireReply


class PlainConnection:
    """Talks to a G4 or G4.1 controller on the caller's thread."""

    def __init__(
        self,
        session: ProbeSession,
        settings: Settings,
        decode: Callable[[bytes], Iterable[WireReply]],
    ) -> None:
        self._session, self._decode = session, decode
        self._gap_s = settings.min_gap_ms / 1000
        self.heard: list[Heard] = []
        """All that has come since the last request."""
        self.sent_s = 0.0
        try:
            self._transport = TcpTransport(settings.host or "", settings.port, CONNECT_S)
        except OSError as error:
            raise HardwareError(
                f"cannot reach the {settings.arena.generation} arena at {settings.host}:"
                f"{settings.port} ({error}); start it, or correct `controller` in the rig file"
            ) from None

    def send(self, request: WireRequest) -> None:
        time.sleep(self._gap_s)
        self.heard, self.sent_s = [], time.perf_counter()
        self._session.tap("sent", request.data)
        self._transport.send(request.data)

    def listen(
        self, seconds: float, wanted: Callable[[WireReply], object] = lambda _: False
    ) -> Heard | None:
        """Read for a while, or until a wanted message has come since the last request."""
        deadline = time.perf_counter() + seconds
        while not (found := next((each for each in self.heard if wanted(each.reply)), None)):
            if time.perf_counter() > deadline:
                break
            self._session.tap("received", data := self._transport.receive(1))
            self.heard += [Heard(time.perf_counter(), reply) for reply in self._decode(data)]
        return found

    def exchange(self, request: WireRequest, wait_s: float = REPLY_S) -> WireReply | None:
        """Send a request and give its reply, if there is one. A display's end is not one."""

        def answers(reply: WireReply) -> bool:
            is_end = reply.payload.startswith(b"Sequence completed")
            return not is_end and (
                request.command.is_answered_by(reply) or reply.is_invalid_command
            )

        self.send(request)
        heard = self.listen(wait_s, answers)
        return heard.reply if heard else None

    def insist(self, *requests: WireRequest) -> None:
        """Send requests that the next probe depends on. Raises unless each is accepted."""
        for request in requests:
            if not request.command.answered:
                self.send(request)
            elif (reply := self.exchange(request)) is None:
                raise HardwareError(f"the arena did not answer {request} within {REPLY_S:g} s")
            elif reply.status:
                raise CommandError(f"the arena refused {request}: {in_words(reply)}")

    def close(self, *last: WireRequest) -> None:
        """Hang up, with requests that undo whatever a stalled controller has yet to do."""
        with contextlib.suppress(OSError, HardwareError):
            for request in last:
                self.exchange(request, REPLY_S / 2)
        self._transport.close()


def in_words(reply: WireReply | None) -> str:
    if reply is None:
        return "no reply"
    text = f" '{reply.text}'" if reply.payload and reply.text.isprintable() else ""
    return f"{bytes(reply)[:3].hex(' ')}{text}"
