"""What a serial device sends back: cut into records, and matched with what is awaited. No I/O."""

import re
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

Unit = Literal["lines", "bytes"]
Reply = tuple[dict[str, Any], int]
"""A record's fields, and the time of its first byte."""

_LONGEST_REPLY = 4096
_QUOTED_BYTES = 60
_LINE_END = re.compile(rb"[\r\n]+")


class ReplyCutter:
    """Cuts the bytes that arrive into lines, or into single bytes."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._unended = b""
        self._began_ns = 0

    def take(self, data: bytes, time_ns: int) -> list[Reply]:
        """The replies that these bytes complete. No bytes mean a silence, which ends a line."""
        if self._unit == "bytes":
            return [({"text": chr(byte), "value": byte}, time_ns) for byte in data]
        began_ns = self._began_ns if self._unended else time_ns
        *lines, self._unended = _LINE_END.split(self._unended + data)
        self._began_ns = time_ns if lines else began_ns
        if not data or len(self._unended) >= _LONGEST_REPLY:
            lines, self._unended = [*lines, self._unended], b""
        return [
            ({"text": line.decode("utf-8", "backslashreplace")}, time_ns if index else began_ns)
            for index, line in enumerate(lines)
            if line
        ]


@dataclass(eq=False)
class AwaitedReply:
    """The reply that one command has yet to get."""

    command: str
    expected: bytes
    owed_ns: int
    due_ns: int
    came: threading.Event = field(default_factory=threading.Event)


class AwaitedReplies:
    """Matches what arrives with the replies that are awaited, from any thread.

    Each reply answers one command: the earliest that awaits it. Among lines, it must begin one,
    so that "NOT OK" is not taken for "OK". But the board may have missed that command and answered
    a later one, so none is known to be answered while another awaits the same reply.

    on_change: takes the time of the earliest command that may be unanswered, or None.
    """

    def __init__(self, unit: Unit, on_change: Callable[[int | None], None]) -> None:
        self._on_change = on_change
        self._start = rb"(?<![^\r\n])" if unit == "lines" else b""
        self._awaited: list[AwaitedReply] = []
        self._heard = b""
        self._lock = threading.Lock()

    def add(self, reply: AwaitedReply) -> None:
        with self._lock:
            self._awaited.append(reply)
            self._tell()

    def take(self, data: bytes) -> None:
        with self._lock:
            self._heard += data
            while found := self._first_match():
                reply, end = found
                self._awaited.remove(reply)
                self._heard = self._heard[end:]
                if alike := next((r for r in self._awaited if r.expected == reply.expected), None):
                    alike.owed_ns = reply.owed_ns
                self._tell()
                reply.came.set()
            # What came before a command was sent cannot answer it.
            self._heard = self._heard[-_LONGEST_REPLY:] if self._awaited else b""

    def overdue(self, now_ns: int) -> AwaitedReply | None:
        with self._lock:
            return next((reply for reply in self._awaited if reply.due_ns < now_ns), None)

    def heard_instead(self) -> str:
        """The latest bytes that answered nothing, in words."""
        heard = self._heard[-_QUOTED_BYTES:].strip(b"\r\n").decode("latin-1")
        return repr(heard) if heard else "nothing"

    def _tell(self) -> None:
        self._on_change(min((reply.owed_ns for reply in self._awaited), default=None))

    def _first_match(self) -> tuple[AwaitedReply, int] | None:
        texts = dict.fromkeys(reply.expected for reply in self._awaited)
        choices = b"|".join(map(re.escape, sorted(texts, key=len, reverse=True)))
        if not texts or not (found := re.search(b"%b(?:%b)" % (self._start, choices), self._heard)):
            return None
        return next(reply for reply in self._awaited if reply.expected == found[0]), found.end()
