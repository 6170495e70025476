"""The driver of a G4.1 controller. It suits both firmwares, and never asks which is there."""

from collections.abc import Iterator
from typing import Annotated, Literal

from rigbus.arena.display import ShowParams
from rigbus.arena.g41 import wire
from rigbus.arena.wire import MOST_TICKS, TICKS_PER_S, ReplyParser, WireReply, ticks_for
from rigbus.bus.description import Range, command, query
from rigbus.device import Link, RunInfo

from ..connection import Connection
from ..driver import U16, ArenaDriver, EndListener, Settings, Setup, Started


class G41Driver(ArenaDriver):
    """Drives a G4.1 controller over TCP."""

    darkening = ("set_color_depth", "stream_frame")

    def __init__(self, service: Link, settings: Settings, on_end: EndListener) -> None:
        super().__init__(service, settings, on_end)
        self._parser = ReplyParser()
        self._acknowledged = True
        self._connection = Connection(
            service,
            settings,
            self._decode,
            remedy="check its power and network cable, and `controller` in the rig file",
            displacing=None if settings.firmware == "qp" else wire.BARE_TRIAL_REPLY,
        )

    def prepare(self, setup: Setup, run: RunInfo | None) -> None:
        """Set the gap between commands. No command can list or change the card's patterns."""
        self._connection.gap_s = self.settings.min_gap_ms / 1000 / self.speed

    def start(self, display: ShowParams) -> Started:
        ticks = ticks_for(display.duration_s)
        if ticks > MOST_TICKS:
            ticks = 0
        self._acknowledged = False
        answer = self._connection.ask(wire.trial(display, ticks))
        is_timed = ticks and display.mode in wire.TIMED_MODES
        return Started(answer.sent_ns, ticks / TICKS_PER_S if is_timed else None)

    def stop(self) -> None:
        self._connection.ask(wire.STOP_DISPLAY())

    def all_on(self) -> None:
        self._connection.ask(wire.ALL_ON())

    def all_off(self) -> None:
        self._connection.ask(wire.ALL_OFF())

    def set_frame(self, frame: int) -> None:
        self._connection.ask(wire.SET_FRAME(frame))

    def make_safe(self) -> None:
        self._connection.interrupt(wire.ALL_OFF())

    def release(self) -> None:
        self._connection.close()

    @command(barrier=False, setting=True)
    def set_color_depth(self, levels: Literal[2, 16]) -> None:
        """Choose 2 or 16 grey levels. This darkens the arena."""
        self._connection.ask(wire.SET_COLOR_DEPTH(levels == 16))

    @command(barrier=False, setting=True)
    def set_refresh_rate(self, hz: Annotated[int, Range(1, 65535)]) -> None:
        """Set how often the panels are refreshed. SLIM forgets it at the next pattern."""
        self._connection.ask(wire.SET_REFRESH_RATE(hz))

    @command(barrier=False)
    def stream_frame(self, frame: bytes, aox: U16 = 0, aoy: U16 = 0) -> None:
        """Show one frame, given as a pattern file stores it."""
        self._connection.ask(wire.STREAM_FRAME(aox, aoy, payload=frame))

    @query
    def ip_address(self) -> str:
        """The controller's own account of its address."""
        return self._connection.ask(wire.IP_ADDRESS()).text

    def _decode(self, data: bytes) -> Iterator[WireReply]:
        for reply in self._parser.feed(data):
            if ending := wire.qp_ending(reply):
                if ending == "completed" or ending == "error":
                    self.on_end(ending, reply.text)
                continue
            if reply.opcode == wire.TRIAL.opcode:
                # SLIM's end message is the acknowledgement over again. If an old trial's is
                # taken for the new one's, the true one comes too early to be taken for its end.
                if self._acknowledged:
                    self.on_end("completed", reply.text)
                self._acknowledged = True
            yield reply
