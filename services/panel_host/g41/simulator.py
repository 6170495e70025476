"""A G4.1 controller on loopback TCP, with either firmware."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar

from rigbus.arena.display import ShowParams
from rigbus.arena.g41 import wire
from rigbus.arena.g41.motion import G41Motion
from rigbus.arena.generations import GENERATIONS
from rigbus.arena.patterns import PatternHeader, check_pattern, inspect_pattern
from rigbus.arena.wire import TICKS_PER_S, UNKNOWN, WireReply, WireRequest
from rigbus.bus.description import Range
from rigbus.device import RunInfo
from rigbus.errors import InputError
from rigbus.sim.base import read_options
from rigbus.sim.server import LOOPBACK, Peer

from ..sim.controller import ControllerOptions, ControllerSimulator, RefusalError
from ..sim.scene import Course

_CLIENTS = {"qp": 4, "slim": 1}
_REBOOT_S = 0.5
_QP_ENDINGS: dict[str, wire.Ending] = {
    "completed": "completed",
    "stopped": "stopped",
    "replaced": "interrupted",
}


@dataclass(frozen=True)
class G41Options(ControllerOptions):
    """The `sim` options of a simulated G4.1 controller."""

    firmware: wire.Firmware = "qp"
    """Which one to be, if the rig file does not say."""
    card: str | None = None
    """A folder of patterns that stands for the SD card. By default, the run's patterns."""
    card_patterns: Annotated[int, Range(0, 65535)] | None = None
    """In place of a folder: how many ids play, from 1."""
    before_version_7: bool = False
    """QP: say nothing of a trial that is stopped, replaced or fails."""
    end_before_reply: bool = False
    """QP: tell of an old trial's end before answering the request that ended it."""


class G41Simulator(ControllerSimulator):
    """A simulated G4.1 controller."""

    faults: ClassVar = (*ControllerSimulator.faults, "overwrite_reply")

    def __init__(self, settings: Mapping[str, Any], port: int = 0) -> None:
        self._options = options = read_options(G41Options, settings)
        named = settings.get("firmware", "")
        self.firmware: wire.Firmware = named if named in _CLIENTS else options.firmware
        commands = (*wire.COMMANDS, *(wire.QP_COMMANDS if self.firmware == "qp" else ()))
        super().__init__(settings, options, commands)
        self._card: Mapping[int, Path | None] | None = None
        """None while nothing is known of it, when every id plays."""
        if options.card:
            self._card = read_card(Path(options.card), self.firmware)
        elif options.card_patterns is not None:
            self._card = dict.fromkeys(range(1, options.card_patterns + 1))
        self._asker: Peer | None = None
        self._trial: tuple[Peer | None, float, ShowParams] = (None, 0.0, ShowParams(0))
        """Who started the last trial, when, and what it was."""
        self._held: list[tuple[Peer, WireReply]] | None = None
        self._replies_to_overwrite = 0
        self._listen(port, _CLIENTS[self.firmware])

    def overwrite_reply(self, count: int = 1) -> None:
        """Send SLIM's end message in place of the next replies, as its one buffer can."""
        self._replies_to_overwrite += count

    def _begin_run(self, run: RunInfo, file: Callable[[str], Path]) -> None:
        super()._begin_run(run, file)
        if not self._options.card and self._options.card_patterns is None:
            patterns = run.setup.get("patterns") or ()
            self._card = {p["id"]: file(p["file"]) if p.get("file") else None for p in patterns}

    def _answer(self, peer: Peer, request: WireRequest) -> None:
        self._asker, self._held = peer, []
        if request.command is not UNKNOWN:
            reply = request.command.reply(self._carry_out(request))
        elif self.firmware == "qp" and 0 < request.data[0] < wire.STREAM_FRAME.opcode:
            reply = WireReply(0, request.data[1])
        else:
            self._held = None
            return
        if self._replies_to_overwrite:
            self._replies_to_overwrite -= 1
            reply = wire.BARE_TRIAL_REPLY
        messages, self._held = self._held, None
        messages.insert(len(messages) if self._options.end_before_reply else 0, (peer, reply))
        for client, message in messages:
            client.send(bytes(message))

    def _announce_end(self, how: str) -> None:
        if how in _QP_ENDINGS:
            self._notify(_QP_ENDINGS[how])

    def _notify(self, ending: wire.Ending) -> None:
        client, start_s, display = self._trial
        notifies_all = self.firmware == "qp" and not self._options.before_version_7
        if not client or display.mode not in wire.TIMED_MODES:
            return
        if ending != "completed" and not notifies_all:
            return
        elapsed_ms, asked_ms = (
            round((self._now_s() - start_s) * 1e3),
            round(display.duration_s * 1e3),
        )
        message = wire.qp_message(ending, display.mode, elapsed_ms, asked_ms)
        if self.firmware == "slim":
            message = wire.BARE_TRIAL_REPLY
        elif not notifies_all:
            message = wire.TRIAL.reply(message.payload.partition(b" (")[0])
        if self._held is None:
            client.send(bytes(message))
        else:
            self._held.append((client, message))

    def _on_trial(
        self, mode: int, pattern: int, frame_rate: int, frame_index: int, gain: int, ticks: int
    ) -> None:
        if mode not in GENERATIONS["G4.1"].modes:
            return
        self._darken("replaced")
        duration_s = ticks / TICKS_PER_S if mode in wire.TIMED_MODES else 0
        self._trial = (self._asker, self._now_s(), ShowParams(pattern, mode, duration_s))
        try:
            path, header = self._open(pattern)
            if mode == 2 and not frame_rate:
                raise RefusalError("the frame rate is 0")
        except (RefusalError, InputError) as fault:
            self.observe("refused", name="trial", reason=str(fault))
            self._notify("error")
            return
        if 0 < duration_s < self._first_frame_s(mode, frame_rate):
            self.observe("unlit_trial", pattern=pattern)
            ended = partial(self._notify, "completed")
            self._end_timer = self.server.call_later(duration_s / self._speed, ended)
            return
        first = frame_index if frame_index < header.frames else 0
        display = ShowParams(pattern, mode, duration_s, first, frame_rate, gain)
        motion = G41Motion(display, header.frames, header.levels, firmware=self.firmware)
        self._start(Course(motion, self._now_s(), path))

    def _first_frame_s(self, mode: int, frame_rate: int) -> float:
        """How long a trial stays dark. A request that is waiting can put off SLIM's refresh."""
        if self.firmware == "qp":
            return 1 / abs(frame_rate) if mode == 2 else 0.0
        waiting = self._unanswered[0] if self._unanswered else None
        if waiting and waiting.command is wire.SET_REFRESH_RATE:
            return 1 / max(int(waiting.arguments["hz"]), 1)
        return 1 / wire.SLIM_REFRESH_HZ

    def _open(self, pattern: int) -> tuple[Path | None, PatternHeader]:
        if self._card is not None and pattern not in self._card:
            raise RefusalError(f"the card has no pattern {pattern}")
        if not (path := self._card[pattern] if self._card else None):
            return None, self._header(levels=16, frames=self.arena.columns * 16)
        header = inspect_pattern(path)
        check_pattern(header, self.arena, path.name)
        return path, header

    def _header(self, levels: int, frames: int = 1) -> PatternHeader:
        return PatternHeader("G4.1", levels, self.arena.rows, self.arena.installed, frames)

    def _on_set_frame(self, frame_index: int) -> None:
        if self._course:
            self._adjust(frame_index=frame_index if frame_index < self._course.motion.frames else 0)

    def _on_set_color_depth(self, depth: int) -> None:
        self._darken("stopped")

    def _on_reset_display(self) -> None:
        if self.firmware == "qp":
            self.server.call_later(0, lambda: self.restart(_REBOOT_S / self._speed))

    def _on_stream_frame(self, aox: int, aoy: int, data: bytes) -> None:
        self._darken("replaced")
        if len(data) in (self._header(levels).frame_size for levels in (2, 16)):
            self.state = "streaming"
        else:
            self.observe("refused", name="stream_frame", reason=f"no frame has {len(data)} bytes")

    def _on_ip_address(self) -> bytes:
        return LOOPBACK.encode()


def read_card(folder: Path, firmware: wire.Firmware) -> dict[int, Path]:
    """A card's patterns by id: SLIM goes by name, QP by the order in which they were written."""
    if not folder.is_dir():
        raise InputError(f"the card '{folder}' is not a folder; name one that holds .pat files")
    if (folder / "patterns").is_dir():
        folder /= "patterns"
    files = [path for path in folder.iterdir() if path.is_file()]
    files.sort(key=lambda path: path.name.encode()[:32])
    if firmware == "qp":
        files.sort(key=lambda path: path.stat().st_mtime_ns)
    else:
        files = [path for path in files if not path.name.startswith(".")]
    return dict(enumerate(files, start=1))
