"""The far end of a serial line, on a loopback socket, timed by the kernel.

A line's time is when it reached the socket, which keeps the reader's own waking out of errors of a
few microseconds. But lines that wait there together all get the time of the last. So the reader is
a process of its own, with the lowest real-time priority, and takes each line before the next comes.
"""

import contextlib
import os
import select
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, Self

from bench.children import serving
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
        self._reader = contextlib.ExitStack()
        ours, theirs = Pipe(duplex=False)
        with socket.create_server(("127.0.0.1", 0)) as listener, theirs:
            listener.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            self.port: int = listener.getsockname()[1]
            self._reader.enter_context(serving(_listen, listener, theirs))
        threading.Thread(target=self._collect, args=(ours,), daemon=True).start()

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
        self._reader.close()

    def _collect(self, arrivals: Connection) -> None:
        with arrivals, contextlib.suppress(EOFError):
            while True:
                self.arrivals += arrivals.recv()


def _listen(ready: Callable[[], None], listener: socket.socket, arrivals: Connection) -> None:
    # Without the right to this priority, a busy computer merges some lines.
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    ready()
    unended: dict[socket.socket, bytes] = {}
    while True:
        for each in select.select([listener, *unended], [], [])[0]:
            if each is listener:
                unended[listener.accept()[0]] = b""
                continue
            data = b""
            with contextlib.suppress(OSError):
                data, notes, _, _ = each.recvmsg(1 << 16, socket.CMSG_SPACE(_TIMESPEC.size))
            if data:
                seconds, nanoseconds = _TIMESPEC.unpack(notes[0][2])
                *lines, unended[each] = (unended[each] + data).split(b"\n")
                arrivals.send([Arrival(seconds * 10**9 + nanoseconds, line) for line in lines])
            else:
                del unended[each]
                each.close()


def dial(port: int) -> socket.socket:
    """A baseline's connection to a far end."""
    connection = socket.create_connection(("127.0.0.1", port))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection
