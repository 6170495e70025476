"""The connection to a G6 controller, over USB serial or TCP, with one request in flight.

A refusal raises CommandError. Silence, or a lost connection, raises HardwareError.
"""

import contextlib
import struct
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from rigbus.arena.g6 import wire
from rigbus.arena.wire import WireReply, WireRequest
from rigbus.device import Link
from rigbus.errors import CommandError, HardwareError
from rigbus.files import delete_file

from ..driver import Settings
from ..transports import SerialTransport, TcpTransport, find_usb_port

_CONNECT_S = 1.5
_REPLY_S = 2.0
_CARD_S = 10.0
_WATCH_S = 0.25
_SAFE_WAIT_S = 0.25
_CHUNK = 1 << 14


class G6Connection:
    """Sends requests to a G6 controller over either transport, and awaits each reply.

    tap: is shown the bytes that are 'sent' and 'received' in each exchange.
    """

    def __init__(
        self, service: Link, settings: Settings, tap: Callable[[str, bytes], None] = lambda *_: None
    ) -> None:
        self._service, self._tap = service, tap
        self._upload_mark = service.folder / "g6-upload-under-way"
        self._parser = wire.G6ReplyParser()
        self._lock = threading.Lock()
        self._uploading = False
        self._answering = True
        self._wait_out_broken_upload()
        host = None if wire.is_on_usb(settings.host, settings.serial) else settings.host
        self.address = f"{host}:{settings.port}" if host else settings.serial or find_usb_port()
        try:
            self._transport = (
                TcpTransport(host, settings.port, _CONNECT_S)
                if host
                else SerialTransport(self.address)
            )
        except (OSError, ValueError) as error:
            raise HardwareError(
                f"cannot reach the G6 controller at {self.address} ({error}); check its power, "
                "its cable and the rig file, and close any other program that uses it"
            ) from error
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="G6 watcher", daemon=True)
        self._watcher.start()

    def greet(self) -> tuple[int, wire.Capability, bytes]:
        """Drop what an earlier client left unread, and get its version, capabilities and MAC."""
        deadline = time.monotonic() + _CONNECT_S
        with self._talking():
            while (stale := self._transport.receive(_CHUNK)) and time.monotonic() < deadline:
                if stale.startswith(wire.DEBUG_MARK) and stale.endswith(b"\n"):
                    break
            info = self._exchange(wire.INFO(), _CONNECT_S)
        version, capabilities = self.unpack("<BB", info)
        return version, wire.Capability(capabilities), info[2:8]

    def ask(self, request: WireRequest, *, slow: bool = False) -> bytes:
        """Send a request and return its reply's payload. `slow` allows for writing to the card."""
        with self._talking():
            return self._exchange(request, _CARD_S if slow else _REPLY_S)

    def numbers(self, layout: str, request: WireRequest, *, slow: bool = False) -> tuple[int, ...]:
        """Send a request and unpack its reply's payload, to which later firmware may append."""
        return self.unpack(layout, self.ask(request, slow=slow))

    def unpack(self, layout: str, payload: bytes) -> tuple[int, ...]:
        if len(payload) < struct.calcsize(layout):
            raise HardwareError(
                f"{self.address} does not answer like a G6 controller; check the rig file"
            )
        return struct.unpack_from(layout, payload)

    def insist(self, requests: Sequence[WireRequest]) -> None:
        """Send every request, even if another thread is stuck or nothing answers any more.

        In that case it raises, and disconnects so that the other thread cannot undo them.
        Only an upload is left alone: the bytes would end up in the file.
        """
        unsent = list(requests)
        try:
            if not (self._answering and self._lock.acquire(timeout=_SAFE_WAIT_S)):
                raise self._silence()
            try:
                while unsent:
                    self._exchange(unsent.pop(0), _REPLY_S)
            finally:
                self._lock.release()
        finally:
            if unsent:
                self._answering = False
                if not self._uploading:
                    self._transport.send(b"".join(request.data for request in unsent))

    def upload(self, file: int, data: bytes) -> None:
        request = wire.upload(file, data)
        with self._talking():
            self._uploading = True
            for start in range(0, len(request.data), _CHUNK):
                self._upload_mark.touch()
                self._transport.send(request.data[start : start + _CHUNK])
            reply = self._await(request, wire.UPLOAD_PATIENCE_S)
            delete_file(self._upload_mark)
            self._uploading = False
        _payload(request, reply)

    def download(self, file: int) -> bytes:
        with self._talking():
            header = self._exchange(wire.DOWNLOAD(file), _CARD_S)
            (size,) = self.unpack("<Q", header)
            data = bytearray(self._parser.take(size))
            while len(data) < size:
                self._receive(min(size - len(data), _CHUNK), time.monotonic() + _CARD_S)
                data += self._parser.take(size - len(data))
            return bytes(data)

    def close(self) -> None:
        self._closing.set()
        self._watcher.join()
        self._transport.close()

    def _watch(self) -> None:
        """Notice a lost transport between requests. It sends nothing, so it delays no cue."""
        while not self._closing.wait(_WATCH_S):
            if self._lock.acquire(blocking=False):
                try:
                    self._parser.feed(self._transport.receive(0))
                    self._parser.next_reply()  # nobody is waiting for it
                except OSError as error:
                    self._service.fail(self._loss(error))
                    return
                finally:
                    self._lock.release()

    def _loss(self, cause: OSError) -> str:
        return f"lost the G6 controller at {self.address} ({cause}); check its power and cable"

    def _wait_out_broken_upload(self) -> None:
        """Wait until the controller gives up an upload that was cut short.

        A request would be taken for a part of the file, and would prolong the wait.
        """
        with contextlib.suppress(FileNotFoundError):
            left_s = self._upload_mark.stat().st_mtime + wire.UPLOAD_PATIENCE_S + 1 - time.time()
            if 0 < left_s <= 2 * wire.UPLOAD_PATIENCE_S:
                raise HardwareError(
                    "an upload to the G6 controller was cut short; wait for it to give the file "
                    f"up, which takes {wire.UPLOAD_PATIENCE_S:g} s"
                )
            delete_file(self._upload_mark)

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        with self._lock:
            if not self._answering:
                raise self._silence()
            try:
                yield
            except OSError as error:
                raise HardwareError(self._loss(error)) from error

    def _exchange(self, request: WireRequest, patience_s: float) -> bytes:
        self._tap("sent", request.data)
        self._transport.send(request.data)
        return _payload(request, self._await(request, patience_s))

    def _await(self, request: WireRequest, patience_s: float) -> WireReply:
        deadline = time.monotonic() + patience_s
        while True:
            reply = self._parser.next_reply()
            if reply is None:
                self._receive(1, deadline)
            elif reply.opcode == request.command.opcode:  # others answer what nobody waited for
                return reply

    def _receive(self, expected: int, deadline: float) -> None:
        while time.monotonic() < deadline:
            if data := self._transport.receive(expected):
                self._tap("received", data)
                self._parser.feed(data)
                return
        self._answering = False
        raise self._silence()

    def _silence(self) -> HardwareError:
        return HardwareError(
            f"the G6 controller at {self.address} does not answer; switch it off and on again"
        )


def _payload(request: WireRequest, reply: WireReply) -> bytes:
    if reply.status:
        reason = reply.text or f"status {reply.status}"
        raise CommandError(f"the G6 controller refused {request.command.name}: {reason}")
    return reply.payload
