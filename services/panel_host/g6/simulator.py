"""A simulated G6 controller, on loopback TCP or a pty.

It answers the requests of `wire`. Any other is unknown to it, and brings up the glyph.
"""

import struct
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from rigbus.arena import patterns
from rigbus.arena.g6 import wire
from rigbus.arena.g6.wire import Capability
from rigbus.arena.geometry import Arena
from rigbus.arena.pattern_header import PatternHeader
from rigbus.arena.wire import UNKNOWN, WireReply, WireRequest
from rigbus.bus.description import Range
from rigbus.device import RunInfo
from rigbus.files import safe_name
from rigbus.sim.base import read_options
from rigbus.sim.server import LOOPBACK, Peer, PtyServer, ReplyOptions, ServedSimulator, TcpServer

from .sim_ports import Ports
from .sim_screen import SimulatedScreen, State
from .sim_sd_card import Code, ErrorReplyError, SimulatedCard

_BUILDS = {
    "old": Capability.G6 | Capability.CARD,
    "unmarked": Capability.G6 | Capability.CARD | Capability.PORT_ROLES,
    "new": Capability.G6 | Capability.CARD | Capability.PORT_ROLES | Capability.HEALTH,
}
_MAC = bytes.fromhex("020000000001")
_NEEDS_DARK = (wire.UPLOAD, wire.DOWNLOAD)
_WHOLE_SCREEN: dict[str, State] = {"all_on": "on", "all_off": "off", "stop_display": "off"}
_OBSERVED_BYTES = 80


@dataclass(frozen=True)
class G6Options(ReplyOptions):
    """The `sim` options of a simulated G6 controller."""

    link: Literal["tcp", "serial"] | None = None
    """By default, as the rig has it."""
    build: Literal["new", "unmarked", "old"] | None = None
    """An unmarked one reads trials as a new one does, but does not say so."""
    debug_text: bool = False
    """Put a line of text before each reply, as debug builds do."""
    input_volts: Annotated[float, Range(-10, 10)] = 1.0
    """The level on Analog In 1, which drives mode 4."""
    gain_scale: Literal[1, 100] = 1
    """With 100 it is of the line of firmware whose mode 4 is that much faster."""


class G6Simulator(ServedSimulator):
    """A simulated G6 controller."""

    faults: ClassVar[tuple[str, ...]] = (
        *ServedSimulator.faults,
        "slow_replies",
        "power_cycle",
        "corrupt_upload",
    )

    def __init__(self, settings: Mapping[str, Any], port: int = 0) -> None:
        super().__init__()
        options = read_options(G6Options, settings)
        self._arena = Arena(**settings["arena"])
        self._build = options.build or ("old" if settings.get("firmware") == "old" else "new")
        self._capabilities = _BUILDS[self._build]
        if options.gain_scale > 1:
            self._capabilities |= Capability.FAST_GAIN
        self._debug_text = options.debug_text
        self._reply_s = options.reply_ms / 1000
        self._delay_s = 0.0
        self.card = SimulatedCard(self._arena, self.observe)
        self.ports = Ports(self.observe, round(options.input_volts * 1000))
        self.screen = SimulatedScreen(
            self.card,
            self.observe,
            lambda *timer: self.server.call_later(*timer),
            options.input_volts * options.gain_scale,
        )
        on_usb = wire.is_on_usb(settings.get("host"), settings.get("serial"))
        self._is_serial = options.link == "serial" if options.link else on_usb
        if self._is_serial and sys.platform != "win32":
            self.server = PtyServer(self._connect)
        else:
            self.server = TcpServer(self._connect, port, clients=1)

    def settings(self) -> dict[str, Any]:
        if isinstance(self.server, PtyServer):
            return {"host": LOOPBACK, "serial": str(self.server.path)}
        assert isinstance(self.server, TcpServer)
        url = f"socket://{LOOPBACK}:{self.server.port}" if self._is_serial else None
        return {"host": LOOPBACK, "port": self.server.port, "serial": url}

    def begin_run(self, run: RunInfo, file: Callable[[str], Path]) -> None:
        """Put a stand-in on the card for each pattern that the protocol expects to find there."""
        self.screen.speed = run.speed
        known = {wire.bare_name(name).lower() for name in self.card.files}
        for listed in run.setup.get("patterns") or ():
            name = wire.bare_name(listed["name"])
            if not listed.get("file") and name.lower() not in known:
                data = patterns.stand_in_pattern(self._arena, name)
                data = patterns.for_g6_controller(data, self._arena, name)
                self.server.run(partial(self.card.files.update, {f"{safe_name(name)}.pat": data}))

    def slow_replies(self, seconds: float = 0.2) -> None:
        """Delay the answer to each frame position, until a power cycle."""
        self._delay_s = seconds

    def power_cycle(self, seconds: float = 0.2) -> None:
        """Forget all but the card. The analog output returns to 0 V, which lights an LED."""
        self._delay_s = 0.0
        self.screen.become("off", "error")
        self.ports = Ports(self.observe, self.ports.input_mv)
        self.unplug(seconds)

    def corrupt_upload(self) -> None:
        """Change one bit of the next file that is uploaded."""
        self.card.corrupts_next_upload = True

    def _connect(self, peer: Peer) -> Callable[[bytes], None]:
        is_old = self._build == "old"
        trials = (wire.TRIAL, wire.TRIAL_WITH_DUTY)
        commands = (*wire.COMMANDS, *trials, *(() if is_old else wire.PORT_ROLE_COMMANDS))
        parser, heard_s = wire.G6RequestParser(commands), time.monotonic()

        def receive(data: bytes) -> None:
            nonlocal parser, heard_s
            if time.monotonic() - heard_s > wire.UPLOAD_PATIENCE_S:
                parser = wire.G6RequestParser(commands)
            heard_s = time.monotonic()
            for request in parser.feed(data):
                is_misread = is_old and request.command in trials
                read = WireRequest(wire.OLD_TRIAL, request.data) if is_misread else request
                serve = partial(self._serve, peer, read)
                self.server.work(self._reply_s / self.screen.speed, serve)

        return receive

    def _serve(self, peer: Peer, request: WireRequest) -> None:
        command = request.command
        shown = request.data[:_OBSERVED_BYTES].hex()
        self.observe("request", hex=shown, name=command.name, **request.arguments)
        try:
            answer = self._answer(request)
        except ErrorReplyError as refusal:
            if refusal.glyph:
                self.screen.show_glyph(refusal.code)
            opcode = request.data[:2][-1] if command is UNKNOWN else command.opcode
            answer = bytes(
                WireReply(1 if refusal.glyph else refusal.code, opcode, str(refusal).encode())
            )
        if self._debug_text:
            answer = wire.DEBUG_MARK + f"[cmd] {command.name}\n".encode() + answer
        if self._delay_s and command is wire.SET_FRAME:
            self.server.call_later(self._delay_s, partial(peer.send, answer))
        else:
            peer.send(answer)
        if command is wire.REBOOT:
            self.power_cycle()

    def _answer(self, request: WireRequest) -> bytes:
        command = request.command
        if command in _NEEDS_DARK and self.screen.state != "off":
            raise ErrorReplyError(Code.DISPLAY_RUNNING, "display running")
        if command is wire.DOWNLOAD:
            data = self.card.content(**request.arguments)
            return bytes(command.reply(struct.pack("<Q", len(data)))) + data
        return bytes(command.reply(self._perform(request)))

    def _perform(self, request: WireRequest) -> bytes | None:
        """Carry out a request, and return the reply's payload, or None for its usual text."""
        command = request.command
        for part in (self.screen, self.ports, self.card):
            if handler := getattr(part, command.name, None):
                if command.long:
                    return bytes(handler(*wire.file_and_body(request)))
                return bytes(handler(**request.arguments))
        if command is wire.INFO:
            return bytes([1, self._capabilities]) + (b"" if self._build == "old" else _MAC)
        if command is wire.IP_ADDRESS:
            return LOOPBACK.encode()
        if command.name in _WHOLE_SCREEN:
            self.screen.become(_WHOLE_SCREEN[command.name])
        elif command is wire.STREAM_FRAME:
            self._stream(request.payload)
        elif command is wire.MUTE_DEBUG:
            self._debug_text &= bool(request.arguments["on"])
        elif command is UNKNOWN:
            raise ErrorReplyError(Code.GENERAL, "unknown command", glyph=True)
        return None

    def _stream(self, frame: bytes) -> None:
        shape = self._arena.rows, self._arena.columns
        fits = len(frame) in (
            PatternHeader("G6", levels, *shape, 1).frame_size for levels in (2, 16)
        )
        self.screen.become("streaming" if fits else "off", "replaced")
        if not fits:
            raise ErrorReplyError(Code.GENERAL, "bad frame size")
