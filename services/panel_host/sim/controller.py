"""What the G4 and G4.1 simulators share: requests in, a scene with a fly, and their faults.

A request named `x` is carried out by the method `_on_x`, which takes its arguments and may return
the reply's payload or raise `RefusalError`.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from rigbus.arena.geometry import Arena
from rigbus.arena.pattern_frames import Bytes
from rigbus.arena.patterns import read_pattern
from rigbus.arena.wire import RequestParser, WireCommand, WireRequest
from rigbus.device import RunInfo
from rigbus.errors import InputError
from rigbus.sim.server import LOOPBACK, Peer, ReplyOptions, ServedSimulator, ServerTimer, TcpServer
from rigbus.words import nearest

from .fly import Fly, FlyOptions
from .scene import Course, Scene, Span

_IDLE_TICK_S = 0.2
_OBSERVED_BYTES = 512


class RefusalError(Exception):
    """A simulated controller's refusal of a request."""


@dataclass(frozen=True)
class ControllerOptions(FlyOptions, ReplyOptions):
    """The `sim` options that G4 and G4.1 share."""


class ControllerSimulator(ServedSimulator):
    """The base class of simulated controllers that show a scene to a model fly."""

    faults: ClassVar[tuple[str, ...]] = (
        *ServedSimulator.faults,
        "ignore",
        "lose_end",
        "restart",
        "stop_flying",
        "fly_again",
    )

    def __init__(
        self,
        settings: Mapping[str, Any],
        options: ControllerOptions,
        commands: Iterable[WireCommand],
    ) -> None:
        super().__init__()
        self.arena = Arena(**settings["arena"])
        self.state = "off"
        """off, on, showing, holding (a last frame) or streaming (a client's frame)."""
        self._commands = {command.name: command for command in commands}
        self._fly_options = options
        self._reply_s = options.reply_ms / 1000
        self._fly = Fly(options)
        self._scene = Scene(self._fly)
        self._speed = 1.0
        self._epoch = (time.perf_counter_ns(), 0.0)
        self._displays = 0
        self._grounded = False
        self._resting_displays = 0
        self._ends_to_lose = 0
        self._ignoring: Counter[str] = Counter()
        self._unanswered: deque[WireRequest] = deque()
        self._end_timer = self._tick_timer = ServerTimer(0, 0, None)

    def _listen(self, port: int, clients: int | None = None) -> None:
        self.server = server = TcpServer(self._greet, port, clients)
        self.port = server.port
        server.run(self._tick)

    def settings(self) -> dict[str, Any]:
        return {"host": LOOPBACK, "port": self.port, "serial": None, "root": None}

    def begin_run(self, run: RunInfo, file: Callable[[str], Path]) -> None:
        self.server.run(lambda: self._begin_run(run, file))

    def frame(self) -> int | None:
        """The 0-based frame that is showing, or None if no pattern is."""
        return self.server.run(self._frame)

    def pixels(self) -> Bytes | None:
        """The pixels of the frame that is showing, read from the pattern's file."""
        course, frame = self.server.run(lambda: (self._course, self._frame()))
        if course is None or course.path is None or frame is None:
            return None
        pixels: Bytes = read_pattern(course.path).pixels[frame]
        return pixels

    def ignore(self, command: str, count: int = 1) -> None:
        """Neither carry out nor answer the next requests of a kind."""
        self._ignoring[self._known(command)] += count

    def lose_end(self, count: int = 1) -> None:
        """Let the next displays that run out do so without a word."""
        self._ends_to_lose += count

    def restart(self, seconds: float = 0.0) -> None:
        """Forget everything, and be out of reach for a while."""
        self._darken("restarted")
        self.server.unplug(seconds)

    def stop_flying(self, displays: int = 0) -> None:
        """Stop the fly for the next so many displays, or with 0 from now until `fly_again`."""
        self._resting_displays = displays
        if not displays:
            self._grounded = True
            self._scene.change(self._now_s(), fly=None)

    def fly_again(self) -> None:
        self._grounded, self._resting_displays = False, 0
        self._scene.change(self._now_s(), fly=self._fly)

    def _known(self, command: str) -> str:
        if command not in self._commands:
            raise InputError(f"there is no request '{command}'; {nearest(command, self._commands)}")
        return command

    def _begin_run(self, run: RunInfo, file: Callable[[str], Path]) -> None:
        self._catch_up()
        self._epoch, self._speed = (time.perf_counter_ns(), self._now_s()), run.speed
        self._fly, self._displays = Fly(self._fly_options, run.seed), 0
        self._scene.change(self._now_s(), fly=None if self._grounded else self._fly)

    def _greet(self, peer: Peer) -> Callable[[bytes], None]:
        parser = RequestParser(self._commands.values())
        self.observe("connected")

        def answer_next() -> None:
            request = self._unanswered.popleft()
            if self._ignoring[name := request.command.name]:
                self._ignoring[name] -= 1
            else:
                self._answer(peer, request)

        def receive(data: bytes) -> None:
            requests = list(parser.feed(data))
            self._unanswered += requests
            for request in requests:
                shown = request.data[:_OBSERVED_BYTES].hex()
                self.observe("request", hex=shown, name=request.command.name, **request.arguments)
                self.server.work(self._reply_s / self._speed, answer_next)

        return receive

    def _answer(self, peer: Peer, request: WireRequest) -> None:
        raise NotImplementedError

    def _carry_out(self, request: WireRequest) -> bytes | None:
        arguments = request.arguments | ({"data": request.payload} if request.command.long else {})
        handler = getattr(self, f"_on_{request.command.name}", None)
        payload: bytes | None = handler(**arguments) if handler else None
        return payload

    def _on_all_off(self) -> None:
        self._darken("stopped")

    def _on_stop_display(self) -> None:
        self._darken("stopped")

    def _on_all_on(self) -> None:
        self._darken("stopped")
        self.state = "on"

    @property
    def _course(self) -> Course | None:
        return self._scene.present.course

    def _now_s(self) -> float:
        epoch_ns, epoch_s = self._epoch
        return epoch_s + (time.perf_counter_ns() - epoch_ns) / 1e9 * self._speed

    def _start(self, course: Course) -> None:
        self._darken("replaced")
        display = course.motion.display
        self._displays += 1
        rests = self._grounded or self._resting_displays > 0
        flying = not rests and self._fly.flies_in(self._displays, display.pattern)
        self._resting_displays = max(self._resting_displays - 1, 0)
        self._scene.change(course.start_s, course=course, fly=self._fly if flying else None)
        self.state = "showing"
        if display.duration_s:
            self._end_timer = self.server.call_later(
                display.duration_s / self._speed, self._run_out
            )
        self.observe("display_start", number=self._displays, flying=flying, **asdict(display))

    def _adjust(self, **changes: Any) -> None:
        """Change the running display's parameters, going on from the frame that is showing."""
        course = self._course
        if course is None or course.motion.positions is not None:
            return
        if "frame_index" not in changes:
            changes["frame_index"] = self._frame()
        motion = replace(course.motion, display=replace(course.motion.display, **changes))
        adjusted = Course(motion, self._now_s(), course.path, course.outputs)
        self._scene.change(adjusted.start_s, course=adjusted)

    def _run_out(self) -> None:
        if self._ends_to_lose:
            self._ends_to_lose -= 1
            self._darken("unreported")
        else:
            self._darken("completed")

    def _darken(self, how: str) -> None:
        self.state = "off"
        self._end_timer.cancel()
        if course := self._course:
            now_s = self._now_s()
            self._scene.change(now_s, course=None, fly=None if self._grounded else self._fly)
            self.observe("display_end", how=how, pattern=course.motion.display.pattern)
            self._announce_end(how)

    def _announce_end(self, how: str) -> None:
        raise NotImplementedError

    def _frame(self) -> int | None:
        self._catch_up()
        now_s = np.array([self._scene.present.start_s])
        return int(self._course.frames(now_s)[0]) if self._course else None

    def _tick(self) -> None:
        self._tick_timer.cancel()
        self._tick_timer = self.server.call_later(self._tick_s(), self._tick)
        self._catch_up()

    def _tick_s(self) -> float:
        return _IDLE_TICK_S

    def _catch_up(self) -> None:
        for span in self._scene.advance(self._now_s()):
            self._record(span)

    def _record(self, span: Span) -> None:
        """Stream and log what happened, if the controller does."""
