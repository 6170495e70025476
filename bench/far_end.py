"""The far end of a serial line, on a loopback socket, timed by the kernel.

A line's time is when it reached the socket, however late this process wakes to read it. That
keeps the measuring side's own delays out of errors of a few microseconds.
"""

import contextlib
import socket
import struct
import sys
import threading
import time
from typing import Any, NamedTuple, Self

from bench.rows import Skipped

CUE, SAFE = b"CUE", b"OFF"

_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")


class Arrival(NamedTuple):
    time_ns: int
    """As `time.time_ns` counts, which is the clock that the kernel stamps with."""
    line: bytes


class FarEnd:
    def __init__(self) -> None:
        if sys.platform != "linux":
            raise Skipped("it needs Linux's socket timestamps")
        self.arrivals: list[Arrival] = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self.port: int = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def device(self) -> dict[str, Any]:
        """The rig file's entry for a serial device that writes here."""
        return {
            "type": "serial_device",
            "port": f"socket://127.0.0.1:{self.port}",
            "terminator": "\n",
            "commands": {"cue": CUE.decode(), "off": SAFE.decode()},
        }

    def times_of(self, line: bytes, after_ns: int) -> list[int]:
        return [a.time_ns for a in self.arrivals if a.time_ns > after_ns and a.line == line]

    def cues(self, after_ns: int, count: int) -> list[int]:
        """The times of exactly that many cues, which have all been sent."""
        deadline = time.monotonic() + 5
        while len(found := self.times_of(CUE, after_ns)) < count and time.monotonic() < deadline:
            time.sleep(0.01)
        if len(found) != count:
            raise RuntimeError(f"{count} cues were due, and {len(found)} arrived")
        return found

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                threading.Thread(target=self._read, args=(connection,), daemon=True).start()

    def _read(self, connection: socket.socket) -> None:
        unended = b""
        with connection, contextlib.suppress(OSError):
            while True:
                data, notes, _, _ = connection.recvmsg(1 << 16, socket.CMSG_SPACE(_TIMESPEC.size))
                if not data:
                    return
                seconds, nanoseconds = _TIMESPEC.unpack(notes[0][2])
                *lines, unended = (unended + data).split(b"\n")
                self.arrivals += [Arrival(seconds * 10**9 + nanoseconds, line) for line in lines]


def dial(port: int) -> socket.socket:
    """A baseline's connection to a far end."""
    connection = socket.create_connection(("127.0.0.1", port))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection
