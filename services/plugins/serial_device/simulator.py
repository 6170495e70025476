"""A simulated serial device that gives each command the reply that its settings expect."""

from collections.abc import Mapping
from typing import Any

from rigbus.sim.line import LineDevice

from .templates import encode, pattern_of

_LONGEST_COMMAND = 1 << 16


class AnsweringLineDevice(LineDevice):
    """A simulated serial device that accepts any bytes, and answers the commands in `expect`."""

    def __init__(self, settings: Mapping[str, Any] | None = None, *, pty: bool = False) -> None:
        given = settings or {}
        expected = given.get("expect") or {}
        ending = b"" if given.get("replies") == "bytes" else b"\r\n"
        self._replies = {name: encode(text) + ending for name, text in expected.items()}
        self._patterns = {
            name: pattern_of(template, given.get("terminator", ""))
            for name, template in (given["commands"] if expected else {}).items()
        }
        self._unread = b""
        super().__init__(settings, pty=pty)

    def take(self, data: bytes) -> None:
        super().take(data)
        self._unread = (self._unread + data)[-_LONGEST_COMMAND:]
        while names := self._next_command():
            for reply in dict.fromkeys(filter(None, map(self._replies.get, names))):
                for peer in self.server.peers:
                    peer.send(reply)

    def _next_command(self) -> list[str]:
        """Take the first command off the unread bytes, and return each name that it may have."""
        spans = {
            name: (found.start(), -found.end())
            for name, pattern in self._patterns.items()
            if (found := pattern.search(self._unread)) and found[0]
        }
        if not spans:
            return []
        first = min(spans.values())
        self._unread = self._unread[-first[1] :]
        return [name for name, span in spans.items() if span == first]
