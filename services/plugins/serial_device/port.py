"""An open serial port that is always being read, so that no write waits for a reply.

Replies are recorded on stream `replies`. A port that disappears is reported at once, whether or
not anything is being written, and so is a board that does not give an expected reply.
"""

import socket
import threading
import time

import serial

from rigbus.device import Link
from rigbus.errors import HardwareError

from .discovery import present_ports, usual_boot_s
from .replies import AwaitedReplies, AwaitedReply, ReplyCutter, Unit

REPLIES = {"replies": "Each line or byte that the device sent back, as `text`"}
REPLY_S = 0.5

_SILENCE_S = 0.2
_WRITE_TIMEOUT_S = 1.0
_BITS_A_BYTE = 10
_DRAIN_POLL_S = 0.002
_BEFORE_CUE_NS = 100_000
_BACKLOG_NS = 1_000_000_000


class SerialPort:
    """An open serial port, with a thread that records its replies."""

    def __init__(
        self,
        service: Link,
        port: str,
        baudrate: int,
        boot_s: float | None,
        unit: Unit = "lines",
        reply_s: float = REPLY_S,
    ) -> None:
        self._service = service
        self._name = port
        self._reply_s = reply_s
        self._byte_ns = round(1e9 * _BITS_A_BYTE / baudrate)
        self._idle_ns = 0  # when all that was written will have crossed the wire
        self._loss = ""
        self._unanswered = False
        self._cutter, self._awaited = ReplyCutter(unit), AwaitedReplies(unit, service.await_answer)
        self._port = open_port(port, baudrate)
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._read, name="replies", daemon=True)
        self._reader.start()
        if boot_s := usual_boot_s(port) if boot_s is None else boot_s:
            service.log("INFO", f"waiting {boot_s:g} s for the board on {port} to start")
            time.sleep(boot_s)

    def write(self, data: bytes, command: str = "", expected: bytes = b"") -> None:
        """Hand a command's bytes to the system. Its reply is watched for, but not waited for."""
        # It is owed from just before its cue, so that one at a trial's very end counts for it.
        self._write(data, command, expected, self._service.planned_ns - _BEFORE_CUE_NS)

    def deliver(self, data: bytes, command: str = "", expected: bytes = b"") -> None:
        """Write bytes, and wait for the expected reply, or else until they have left this computer.

        Raises HardwareError if that does not happen.
        """
        if reply := self._write(data, command, expected, self._service.now_ns()):
            if not reply.came.wait((reply.due_ns - self._service.now_ns()) / 1e9):
                raise HardwareError(self._no_reply(reply))
            return
        deadline = time.monotonic() + _WRITE_TIMEOUT_S
        try:
            # pyserial's `flush` has no time limit, and its URL handlers keep no count.
            while getattr(self._port, "out_waiting", 0):
                if time.monotonic() > deadline:
                    raise TimeoutError("it takes no more bytes")
                time.sleep(_DRAIN_POLL_S)
        except OSError as error:
            raise HardwareError(self._lost(error)) from error

    def close(self) -> None:
        self._closing.set()
        self._reader.join()
        self._port.close()

    def _write(
        self, data: bytes, command: str, expected: bytes, owed_ns: int
    ) -> AwaitedReply | None:
        self._idle_ns = max(self._idle_ns, self._service.now_ns()) + len(data) * self._byte_ns
        self._service.note_act(self._idle_ns)
        reply = None
        if expected:
            due_ns = self._idle_ns + len(expected) * self._byte_ns + round(self._reply_s * 1e9)
            self._awaited.add(reply := AwaitedReply(command, expected, owed_ns, due_ns))
        try:
            self._port.write(data)
        except OSError as error:
            raise HardwareError(self._lost(error)) from error
        if self._loss:  # a socket takes one more write after its other end has gone
            raise HardwareError(self._loss)
        return reply

    def _read(self) -> None:
        try:
            while not self._closing.is_set():
                waiting = self._check_replies()
                self._take(self._port.read(waiting or 1))
        except OSError as error:
            self._loss = self._lost(error)
        self._take(b"")
        if self._loss and not self._closing.is_set():
            self._service.fail(self._loss)

    def _take(self, data: bytes) -> None:
        now_ns = self._service.now_ns()
        self._awaited.take(data)
        for fields, time_ns in self._cutter.take(data, now_ns):
            self._service.publish("replies", fields, time_ns=time_ns)

    def _check_replies(self) -> int:
        """Report a reply that is overdue, and return how many bytes wait to be read."""
        now_ns, waiting = self._service.now_ns(), self._port.in_waiting
        # If this thread was held up, the reply may be among those bytes.
        reply = self._awaited.overdue(now_ns - _BACKLOG_NS if waiting else now_ns)
        if reply and not self._unanswered:
            self._unanswered = True
            self._service.fail(self._no_reply(reply))
        return waiting

    def _no_reply(self, reply: AwaitedReply) -> str:
        return (
            f"the board on {self._name} did not answer '{reply.command}' with "
            f"{reply.expected.decode('latin-1')!r} within {self._reply_s:g} s, but sent "
            f"{self._awaited.heard_instead()}; reset it, or correct `expect` or `expect_within_s`"
        )

    def _lost(self, error: OSError) -> str:
        return f"lost {self._name} ({error}); check its cable and power"


def open_port(name: str, baudrate: int) -> serial.Serial:
    try:
        port = serial.serial_for_url(
            name, baudrate, timeout=_SILENCE_S, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
        )
    except (OSError, ValueError) as error:
        raise HardwareError(
            f"cannot open {name} ({error}); check that it is plugged in and that no other "
            f"program has it open (ports present: {present_ports()})"
        ) from error
    # pyserial leaves Nagle's algorithm on for socket://, which holds a second write for 40 ms.
    if connection := getattr(port, "_socket", None):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return port
