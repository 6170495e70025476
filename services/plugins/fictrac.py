"""The FicTrac ball tracker, and the loop from its heading to the arena.

One thread receives and records every line. Another steers the arena, always to the newest
heading, so a slow arena skips positions and never falls behind.
"""

import socket
import threading
from typing import Annotated, Any, ClassVar, Literal

from rigbus.bus.description import Range, command
from rigbus.device import Device, Link
from rigbus.errors import HardwareError, RigbusError
from rigbus.rig.model import ARENA

from .fictrac_records import Tracking, parse, position_of

_POLL_S = 0.2
_STEER_TIMEOUT_S = 0.5
_DATAGRAM_BYTES = 1 << 16
_BUFFER_BYTES = 1 << 22


class FicTrac(Device):
    """A ball tracker that can steer the arena."""

    streams: ClassVar = {
        "tracking": "Each frame: frame, heading_deg, x, y, speed, speed_mm_s, turning, position",
        "skipped": "Each line that was not a tracked frame, as `text`",
    }
    simulator = "rigbus.sim.fictrac:FicTracProgram"

    def __init__(
        self,
        host: str = "127.0.0.1",
        fictrac_port: Annotated[int, Range(1, 65535)] = 60000,
        proto: Literal["udp", "tcp"] = "udp",
        gain: float = 1.8,
        offset: float = 0.0,
        ball_diameter_mm: Annotated[float, Range(0)] | None = None,
        silence_s: Annotated[float, Range(0)] = 3.0,
        sim: dict[str, Any] | None = None,
    ) -> None:
        self._gain, self._offset = gain, offset
        self._ball_mm = ball_diameter_mm
        self._silence_s = silence_s
        self._where = f"{proto} {host}:{fictrac_port}"
        self._socket = _open(proto, host, fictrac_port)
        self._previous: Tracking | None = None
        self._heard_ns = self._looped_ns = 0
        self._closing = threading.Event()
        self._steering = Steering(self.service)
        self._receiver = threading.Thread(target=self._receive, name="fictrac", daemon=True)
        self._receiver.start()

    @command(barrier=False, setting="loop {gain}")
    def startClosedLoop(self, gain: float | None = None) -> None:
        """Steer the arena by the heading. `gain`, in degrees a frame, stays in force."""
        if gain is not None:
            self._gain = gain
        self._looped_ns = self.service.now_ns()
        self._steering.start()

    @command(barrier=False, setting=True)
    def stopClosedLoop(self) -> None:
        """Stop steering. The last frame stays."""
        self._steering.stop()

    @command(barrier=False)
    def connect(self) -> None:
        """Does nothing, since the feed is always open and recorded."""

    disconnect = startRecording = stopRecording = connect

    def make_safe(self) -> None:
        self._steering.stop()

    def release(self) -> None:
        self._closing.set()
        self._receiver.join()
        self._steering.close()
        self._socket.close()

    def _receive(self) -> None:
        unended = b""
        try:
            while not self._closing.is_set():
                *lines, unended = (unended[-_DATAGRAM_BYTES:] + self._read()).split(b"\n")
                now = self.service.now_ns()
                for line in filter(None, lines):
                    self._take(line, now)
                silent_s = (now - max(self._heard_ns, self._looped_ns)) / 1e9
                if self._steering.on and 0 < self._silence_s < silent_s:
                    raise TimeoutError(f"no frame for {self._silence_s:g} s in closed loop")
        except OSError as error:
            self.service.fail(f"lost FicTrac at {self._where} ({error}); check that it is tracking")

    def _read(self) -> bytes:
        try:
            data = self._socket.recv(_DATAGRAM_BYTES)
        except TimeoutError:
            return b""
        if self._socket.type == socket.SOCK_DGRAM:
            return data + b"\n"
        if not data:
            raise ConnectionError("it hung up")
        return data

    def _take(self, line: bytes, now: int) -> None:
        if (record := parse(line)) is None:
            self.service.publish("skipped", {"text": line.decode("ascii", "replace")}, time_ns=now)
            return
        position = position_of(record.heading_deg, self._gain, self._offset)
        steered = self._steering.offer(position)  # first, so that it need not wait for the disk
        if self._previous and (missed := record.frame - self._previous.frame - 1) > 0:
            reason = "frames that FicTrac did not track, or that were lost on the way"
            self.service.publish_gap("tracking", self._heard_ns, now, reason, missed)
        fields = {
            "frame": record.frame,
            "position": position if steered else None,
            "columns": record.columns,
            **record.measures(self._previous, self._ball_mm),
        }
        self.service.publish("tracking", fields, time_ns=now)
        self._previous, self._heard_ns = record, now


class Steering:
    """Sends the arena the newest position on offer, one call at a time."""

    def __init__(self, service: Link) -> None:
        self.on = False
        self._service = service
        self._position = 0
        self._offered = threading.Event()
        self._sending = threading.Lock()
        self._closed = False
        self._warned = False
        self._thread = threading.Thread(target=self._steer, name="steering", daemon=True)
        self._thread.start()

    def start(self) -> None:
        self.on, self._warned = True, False

    def stop(self) -> None:
        """Returns when no position is on its way, so none can reach the next display."""
        self.on = False
        with self._sending:
            self._offered.clear()

    def offer(self, position: int) -> bool:
        if on := self.on:
            self._position = position
            self._offered.set()
        return on

    def close(self) -> None:
        self.on, self._closed = False, True
        self._offered.set()
        self._thread.join()

    def _steer(self) -> None:
        while not self._closed:
            self._offered.wait()
            with self._sending:
                self._offered.clear()
                if self.on:
                    self._send(self._position)

    def _send(self, position: int) -> None:
        try:
            self._service.call(ARENA, "steer", timeout_s=_STEER_TIMEOUT_S, position=position)
        except RigbusError as error:
            if not self._warned:
                self._service.log("WARNING", f"the closed loop is not reaching the arena: {error}")
            self._warned = True


def _open(proto: str, host: str, port: int) -> socket.socket:
    """FicTrac sends datagrams to whoever binds the port; its TCP build is a server."""
    feed = socket.socket(type=socket.SOCK_DGRAM if proto == "udp" else socket.SOCK_STREAM)
    try:
        feed.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        feed.settimeout(1.5)
        (feed.bind if proto == "udp" else feed.connect)((host, port))
    except OSError as error:
        feed.close()
        remedy = "close the program that has the port" if proto == "udp" else "start FicTrac"
        raise HardwareError(
            f"cannot open {proto} {host}:{port} ({error}); {remedy}, or correct `fictrac_port`"
        ) from error
    feed.settimeout(_POLL_S)
    return feed
