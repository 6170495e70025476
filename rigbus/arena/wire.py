"""The framing that arena controllers share. Bytes in and values out: nothing here does I/O.

A request is `length opcode arguments`, or `opcode size arguments payload` if it is long. A reply
is `length status opcode payload`. There are no checksums and no request ids.
"""

import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from rigbus.errors import HardwareError, InputError

TICKS_PER_S = 10
"""G4 and G4.1 count durations in tenths of a second."""

MOST_TICKS = 0xFFFF

LONGEST_SHORT = 0x31


class WireError(HardwareError):
    """Bytes that the protocol cannot have produced. The connection must be made anew."""


@dataclass(frozen=True)
class WireCommand:
    """A kind of request. Call it with its arguments, in the order of `fields`, to make one."""

    name: str
    opcode: int
    layout: str = ""
    """The arguments, as a `struct` format."""
    fields: str = ""
    text: str = ""
    """What its reply is known to say."""
    answered: bool = True
    """False if a reply may or may not come."""
    long: bool = False
    misprint: int | None = None
    """Another opcode that its makers' documents give for its reply."""

    def __call__(self, *values: int, payload: bytes = b"") -> "WireRequest":
        try:
            arguments = struct.pack(self.layout, *values)
            if self.long:
                head = struct.pack("<BH", self.opcode, len(payload))
            else:
                head = bytes([1 + len(arguments), self.opcode])
        except struct.error as fault:
            raise InputError(f"{self.name} cannot send {values}: {fault}") from None
        return WireRequest(self, head + arguments + payload)

    @property
    def size(self) -> int:
        """The bytes of a request, less any payload."""
        return (3 if self.long else 2) + struct.calcsize(self.layout)

    def is_answered_by(self, reply: "WireReply") -> bool:
        return reply.opcode in (self.opcode, self.misprint)

    def reply(self, payload: bytes | None = None, status: int = 0) -> "WireReply":
        return WireReply(status, self.opcode, self.text.encode() if payload is None else payload)


UNKNOWN = WireCommand("unknown", -1)


@dataclass(frozen=True)
class WireRequest:
    """One request to a controller: its command, its bytes and its arguments."""

    command: WireCommand
    data: bytes

    @property
    def arguments(self) -> dict[str, Any]:
        layout = self.command.layout
        start = self.command.size - struct.calcsize(layout)
        values = struct.unpack(layout, self.data[start : self.command.size])
        return dict(zip(self.command.fields.split(), values, strict=True))

    @property
    def payload(self) -> bytes:
        return self.data[self.command.size :]

    def __str__(self) -> str:
        given = ", ".join(f"{name} {value}" for name, value in self.arguments.items())
        return f"{self.command.name}({given})"

    def then(self, following: "WireRequest") -> "WireRequest":
        """This request and another in one write, of which the last one's reply is awaited."""
        return WireRequest(following.command, self.data + following.data)


@dataclass(frozen=True)
class WireReply:
    """One message from a controller: a status, an opcode and a payload."""

    status: int
    """0 if the request was accepted."""
    opcode: int
    payload: bytes = b""

    @property
    def text(self) -> str:
        return self.payload.decode("ascii", "replace")

    @property
    def is_invalid_command(self) -> bool:
        """Whether this is a G4 Host's answer to a request that it cannot decode."""
        return (self.status, self.opcode) == (1, 0)

    def __bytes__(self) -> bytes:
        return bytes([2 + len(self.payload), self.status, self.opcode]) + self.payload


def ticks_for(duration_s: float) -> int:
    """A duration in whole ticks, rounded up. Floating-point dust does not count."""
    return max(math.ceil(round(duration_s * TICKS_PER_S, 6)), int(duration_s > 0))


def take_reply(buffer: bytearray) -> WireReply | None:
    """Remove the reply at the start of `buffer`. None if it is not all there yet."""
    if len(buffer) >= 2 and (buffer[0] < 2 or buffer[1] > 1):
        raise WireError(f"the arena sent {buffer[:8].hex(' ')}, which is not a reply")
    if len(buffer) < 2 or len(buffer) <= buffer[0]:
        return None
    reply = WireReply(buffer[1], buffer[2], bytes(buffer[3 : 1 + buffer[0]]))
    del buffer[: 1 + buffer[0]]
    return reply


@dataclass
class ReplyParser:
    """Turns a controller's bytes into replies, however they are split."""

    _buffer: bytearray = field(default_factory=bytearray)

    def feed(self, data: bytes) -> Iterator[WireReply]:
        self._buffer += data
        while reply := take_reply(self._buffer):
            yield reply


class RequestParser:
    """Turns a client's bytes into requests, however they are split.

    What is not among `commands` comes out as a request of `UNKNOWN`. A first byte that is neither
    a length nor a long opcode takes everything that is waiting with it.
    """

    def __init__(self, commands: Iterable[WireCommand]) -> None:
        commands = list(commands)
        self._long = {command.opcode: command for command in commands if command.long}
        self._short = {
            bytes([command.size - 1, command.opcode]): command
            for command in commands
            if not command.long
        }
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[WireRequest]:
        self._buffer += data
        while self._buffer:
            command, size = self._identify(bytes(self._buffer[:3]))
            if len(self._buffer) < size:
                return
            request = WireRequest(command, bytes(self._buffer[:size]))
            del self._buffer[:size]
            yield request

    def _identify(self, head: bytes) -> tuple[WireCommand, int]:
        if command := self._long.get(head[0]):
            return command, command.size + int.from_bytes(head[1:], "little")
        if head[0] > LONGEST_SHORT:
            return UNKNOWN, len(self._buffer)
        return self._short.get(head[:2], UNKNOWN), 1 + head[0]
