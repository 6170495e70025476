"""The driver of a G4.1 controller. It suits both firmwares, and finds out which is there."""

from collections.abc import Iterator
from typing import Annotated, Literal

from rigbus.arena.display import ShowParams
from rigbus.arena.g41 import wire
from rigbus.arena.g41.rules import SLIM_IN_MODE_4
from rigbus.arena.wire import MOST_TICKS, TICKS_PER_S, ReplyParser, WireReply, ticks_for
from rigbus.bus.description import Range, command, query
from rigbus.device import Link, RunInfo
from rigbus.errors import InputError

from ..connection import Connection
from ..driver import U16, ArenaDriver, EndListener, Settings, Setup, Started
from .card_check import CardCheck

_QP_REPLY_S = 0.1
_MOST_CHECKED = 500
"""More would outlast the time that a device has to prepare."""


class G41Driver(ArenaDriver):
    """Drives a G4.1 controller over TCP."""

    darkening = ("set_color_depth", "stream_frame")

    def __init__(self, service: Link, settings: Settings, on_end: EndListener) -> None:
        super().__init__(service, settings, on_end)
        self._parser = ReplyParser()
        self._acknowledged = True
        self._firmware: wire.Firmware = "slim"
        self._check: CardCheck | None = None
        self._has_warned = False
        self._connection = Connection(
            service,
            settings,
            self._decode,
            remedy="check its power and network cable, and `controller` in the rig file",
            displacing=None if settings.firmware == "qp" else wire.BARE_TRIAL_REPLY,
        )
        try:  # Only QP answers the first, and a late answer still comes before the second.
            self._connection.exchange(wire.PERFORMANCE(), _QP_REPLY_S)
            own_address = self._connection.ask(wire.IP_ADDRESS()).text
        except BaseException:
            self._connection.close()
            raise
        self.identity = {
            "address": f"{settings.host}:{settings.port}",
            "firmware": self._firmware,
            "ip_address": own_address,
        }

    def prepare(self, setup: Setup, run: RunInfo | None) -> None:
        """Check the card, once for each run. No command can list or change its patterns."""
        self._connection.gap_s = self.settings.min_gap_ms / 1000 / self.speed
        self._has_warned = False
        checked = self.service.folder / "card-checked"
        is_checked = run and checked.exists() and checked.read_text("utf-8") == run.id
        if self.settings.check_card and setup.patterns and not is_checked:
            self._check_card(setup)
            if run:
                checked.write_text(run.id, "utf-8")

    def start(self, display: ShowParams) -> Started:
        if display.mode == 4 and self._firmware == "slim" and not self._has_warned:
            self._has_warned = True
            self.service.log("WARNING", f"this controller has {SLIM_IN_MODE_4}")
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
        if check := self._check:
            check.abandon()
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

    def _check_card(self, setup: Setup) -> None:
        # A short card lacks its highest ids, so those come first.
        numbers = sorted(setup.patterns, reverse=True)[:_MOST_CHECKED]
        self._check = check = CardCheck(self._connection, self._firmware)
        try:
            missing = next((number for number in numbers if not check.plays(number)), None)
        finally:
            self._check = None
            self._connection.ask(wire.ALL_OFF())
            if self._firmware == "slim":
                self._connection.ask(wire.SET_REFRESH_RATE(wire.SLIM_REFRESH_HZ))
        if missing:
            raise InputError(
                f"the arena cannot play pattern {missing} ({setup.patterns[missing].name}) from "
                "its SD card; write this protocol's card with `rigbus card`, and switch the "
                "controller off and on. `controller: {check_card: false}` skips this check"
            )

    def _decode(self, data: bytes) -> Iterator[WireReply]:
        for reply in self._parser.feed(data):
            ending = wire.qp_ending(reply)
            if reply.opcode == wire.PERFORMANCE.opcode:
                self._firmware = "qp"
            elif check := self._check:
                check.hear(reply)
            elif ending == "completed" or ending == "error":
                self.on_end(ending, reply.text)
            elif not ending and reply.opcode == wire.TRIAL.opcode:
                # SLIM's end message is the acknowledgement over again. If an old trial's is
                # taken for the new one's, the true one comes too early to be taken for its end.
                if self._acknowledged:
                    self.on_end("completed", reply.text)
                self._acknowledged = True
            if not ending:
                yield reply
