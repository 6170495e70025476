"""The FicTrac ball tracker, and the loop from its heading to the arena.

One thread takes all the lines that are waiting, offers the newest heading to the closed loop,
and only then records them, so that a slow disk cannot make the arena follow old headings.
"""

import select
import socket
import threading
from typing import Annotated, Any, ClassVar, Literal

from rigbus.bus.description import Range, command
from rigbus.device import Device, RunInfo, TrialInfo
from rigbus.errors import HardwareError

from .closed_loop import ClosedLoop
from .frame_promise import FramePromise
from .wire import IntervalEstimator, Tracking, parse, position_of

_POLL_S = 0.2
_SILENCE_S = 3.0
_MOST_AT_ONCE = 1000
_DATAGRAM_BYTES = 1 << 16
_BUFFER_BYTES = 1 << 22


class FicTrac(Device):
    """A ball tracker that can steer the arena."""

    streams: ClassVar = {
        "tracking": "Each `frame`: heading_deg, x, y, speed, speed_mm_s, turning, reset, columns",
        "steering": "Each change of the picture: FicTrac's `frame`, and the pattern's, `shown`",
        "skipped": "Each line that was not a tracked frame, as `text`",
    }
    simulator = f"{__package__}.simulator:FicTracProgram"
    has_outputs = False

    def __init__(
        self,
        host: str = "127.0.0.1",
        fictrac_port: Annotated[int, Range(1, 65535)] = 60000,
        proto: Literal["udp", "tcp"] = "udp",
        gain: float = 1.8,
        offset: float = 0.0,
        ball_diameter_mm: Annotated[float, Range(0)] | None = None,
        silence_s: Annotated[float, Range(0)] | None = None,
        sim: dict[str, Any] | None = None,
    ) -> None:
        self._gain = self._usual_gain = gain
        self._offset = offset
        self._ball_mm = ball_diameter_mm
        self._promise = FramePromise(self.service, silence_s)
        self._silence_s = _SILENCE_S if silence_s is None else silence_s
        self._where = f"{proto} {host}:{fictrac_port}"
        self._socket, self._is_udp = _open(proto, host, fictrac_port), proto == "udp"
        self._previous: Tracking | None = None
        self._intervals = IntervalEstimator()
        self._carried_deg = 0.0  # the heading that resets have taken from the present loop
        self._warned: set[str] = set()
        self._heard_ns = self._awaited_ns = 0
        self._warn_of_silence = False
        self._closing = threading.Event()
        self._closed_loop = ClosedLoop(self.service)
        self._receiver = threading.Thread(target=self._receive, name="fictrac", daemon=True)
        self._receiver.start()

    @command(barrier=False, setting="loop{gain}")
    def startClosedLoop(self, gain: float | None = None) -> None:
        """Steer the arena by the heading. `gain`, in degrees a frame, stays in force."""
        if gain is not None:
            self._gain = gain
        if not self._closed_loop.on:
            self._carried_deg = 0.0
        self._awaited_ns = self.service.now_ns()
        self._closed_loop.start()
        self._promise.insist()

    # A barrier, or a last position could overtake the next display and replace its first frame.
    @command(setting="stopped", timeout_s=5)
    def stopClosedLoop(self) -> None:
        """Stop steering. The last frame stays."""
        self._closed_loop.stop()

    @command(barrier=False)
    def connect(self) -> None:
        """Undo `disconnect`. The feed itself is always open and recorded."""
        self._promise.connected = True

    @command(setting="stopped", timeout_s=5)
    def disconnect(self) -> None:
        """Stop steering, and allow the feed to end outside the trials of a block."""
        self._closed_loop.stop()
        self._promise.connected = False

    @command(barrier=False)
    def startRecording(self) -> None:
        """Does nothing, since the feed is always recorded."""

    stopRecording = startRecording

    def begin_run(self, run: RunInfo) -> None:
        self._gain = self._usual_gain
        self._warned.clear()
        self._promise.begin_run(run.speed)
        self._awaited_ns, self._warn_of_silence = self.service.now_ns(), True

    def begin_trial(self, trial: TrialInfo) -> None:
        self._promise.begin_trial(trial.phase)

    def end_run(self, run: RunInfo) -> None:
        self._promise.end_run()

    def make_safe(self) -> None:
        self._closed_loop.stop()

    def release(self) -> None:
        self._closing.set()
        self._receiver.join()
        self._closed_loop.close()
        self._socket.close()

    def _receive(self) -> None:
        unended = b""
        try:
            while not self._closing.is_set():
                *lines, unended = (unended[-_DATAGRAM_BYTES:] + self._read_waiting()).split(b"\n")
                now = self.service.now_ns()
                self._take([line for line in lines if line.strip()], now)
                self._check_silence(now)
        except (OSError, OverflowError) as error:
            self.service.fail(f"lost FicTrac at {self._where} ({error}); check that it is tracking")

    def _read_waiting(self) -> bytes:
        pieces: list[bytes] = []
        while len(pieces) < _MOST_AT_ONCE:
            if not select.select([self._socket], [], [], 0 if pieces else _POLL_S)[0]:
                break
            data = self._socket.recv(_DATAGRAM_BYTES)
            if self._is_udp:
                data += b"\n"
            elif not data and pieces:
                break
            elif not data:
                raise ConnectionError("it hung up")
            pieces.append(data)
        return b"".join(pieces)

    def _take(self, lines: list[bytes], now: int) -> None:
        records = [*map(parse, lines)]
        self._steer([*filter(None, records)])
        for line, record in zip(lines, records, strict=True):
            if record:
                self._record(record, now)
            else:
                text = line.decode("ascii", "replace")
                self.service.publish("skipped", {"text": text}, time_ns=now)

    def _steer(self, records: list[Tracking]) -> None:
        """Offer the newest heading. A reset leaves the picture where it was."""
        if not records:
            return
        for previous, record in zip([self._previous, *records], records, strict=False):
            if previous and record.is_reset(previous):
                self._carried_deg += previous.heading_deg - record.heading_deg
        heading_deg = records[-1].heading_deg
        if self._carried_deg:
            heading_deg = (heading_deg + self._carried_deg) % 360
        position = position_of(heading_deg, self._gain, self._offset)
        self._closed_loop.offer(records[-1].frame, position)

    def _record(self, record: Tracking, now: int) -> None:
        previous, limit_s = self._previous, self._promise.limit_s
        has_gap = limit_s and now - self._heard_ns > limit_s * 1e9  # as a broken promise
        if previous and not has_gap and (missed := record.frame - previous.frame - 1) > 0:
            reason = "frames that FicTrac did not track, or that were lost on the way"
            self.service.publish_gap("tracking", self._heard_ns, now, reason, missed)
        if is_reset := record.is_reset(previous):
            text = f"FicTrac reset at frame {record.frame}; its heading and position start again"
            self.service.log("WARNING" if self._is_first("reset") else "INFO", text)
        estimated_s = self._intervals.take(record, now)
        if estimated_s and not record.interval_s and not is_reset and self._is_first("stamp"):
            text = "FicTrac's time stamp does not advance, so rates rest on the mean frame rate"
            self.service.log("WARNING", text)
        measures = record.measures(previous, self._ball_mm, estimated_s)
        fields = {"frame": record.frame, "columns": record.columns, "reset": int(is_reset)}
        self.service.publish("tracking", fields | measures, time_ns=now)
        self._previous, self._heard_ns = record, now
        self._promise.hear(estimated_s or record.interval_s, steering=self._closed_loop.on)

    def _is_first(self, kind: str) -> bool:
        """Whether this is the first warning of its kind in a run."""
        is_first = kind not in self._warned
        self._warned.add(kind)
        return is_first

    def _check_silence(self, now: int) -> None:
        """Report a silence that no promise covers, as before the first frame of a run."""
        if self._promise.limit_s:
            return
        if not 0 < self._silence_s < (now - max(self._heard_ns, self._awaited_ns)) / 1e9:
            return
        silence = f"no frame for {self._silence_s:g} s"
        if self._closed_loop.on:
            raise TimeoutError(f"{silence} in closed loop")
        if self._warn_of_silence:
            self._warn_of_silence = False
            self.service.log(
                "WARNING", f"{silence} at {self._where}; check that FicTrac is tracking"
            )


def _open(proto: str, host: str, port: int) -> socket.socket:
    """Open the socket on which FicTrac's lines arrive.

    FicTrac sends datagrams to whoever binds the port; its TCP build is a server.
    """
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
    return feed
