"""The G4 Host on loopback TCP: it reads real experiment folders, streams inputs and writes logs.

By default it follows the makers' command sheet. `G4Options` chooses each other reading.
"""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from rigbus.arena.display import STILL_MODE
from rigbus.arena.g4 import wire
from rigbus.arena.g4.host_paths import LOGS
from rigbus.arena.wire import UNKNOWN, WireReply, WireRequest
from rigbus.bus.description import Range
from rigbus.device import RunInfo
from rigbus.errors import InputError
from rigbus.sim.base import read_options
from rigbus.sim.server import Peer

from ..sim.controller import ControllerOptions, ControllerSimulator, RefusalError
from ..sim.fly import Floats
from ..sim.scene import Span
from .sim_parameters import HostParameters
from .sim_tdms import LogLayout, TdmsLog

_INVALID = WireReply(1, 0, b"Invalid command")
_LONGEST_TEXT = 253
_FASTEST_TICK_S = 0.001


@dataclass(frozen=True)
class G4Options(ControllerOptions, LogLayout):
    """The `sim` options of a simulated G4 Host."""

    version: str = "1.0.0.244"
    unknown_command: Literal["refuse", "ignore"] = "refuse"
    takes_markers: bool = True
    """If not, sync log is an unknown command, as on an old Host."""
    starts_in_mode_3: bool = False
    lit_by_position: bool = True
    """In mode 3, show a frame as soon as its position is set."""
    position_in_any_mode: bool = False
    """Start every mode from the position that was set, and not only mode 3."""
    idle_function: Literal["refuse", "accept"] = "refuse"
    """The answer to analog function id 0."""
    start_refusal_as_31: bool = False
    """Refuse a start with the opcode that the sheet prints, which is probably a slip."""
    mode_reply_as_02: bool = False
    """Accept a mode with the opcode that the sheet prints, which is probably a slip."""
    treadmill_has_status: bool = False
    names_its_log: bool = True
    """Answer the start and the stop of a log with its path."""
    stream_hz: Annotated[float, Range(1, 100_000)] = wire.USUAL_STREAM_HZ
    streams_at_log_rate: bool = False
    answers_all: bool = False
    """Answer positions, gains and frames too, which the labs' client does not wait for."""
    marker: Literal["fixed", "length"] = "length"
    """Whether an analog record's first byte is always 5, or is its length."""
    stream_every_ms: Annotated[float, Range(0.1, 100)] = 5.0
    """How often it sends the records that are due."""
    streams_only_while_logging: bool = False
    reports_early_stop: bool = False
    """Send the end message after a display that was stopped, too."""
    start_while_running: Literal["refuse", "replace"] = "replace"
    holds_last_frame: bool = False
    """Stay lit after a display has run out."""
    needless_log_request: Literal["refuse", "accept"] = "refuse"
    """The answer to starting a log that is open, or stopping one that is not."""
    reads_version_2: bool = False
    """Accept patterns with version 2 headers."""


class G4Simulator(ControllerSimulator):
    """A simulated G4 Host."""

    faults: ClassVar = (*ControllerSimulator.faults, "refuse", "slow_stop_log", "lose_samples")

    def __init__(self, settings: Mapping[str, Any], port: int = 0) -> None:
        self._options = read_options(G4Options, settings)
        super().__init__(settings, self._options, wire.COMMANDS)
        self.static_ao = dict.fromkeys(wire.STATIC_AO_CHANNELS, 0.0)
        self._next = HostParameters(self.arena, self._options.reads_version_2)
        self.ai_rate_hz: float | None = settings.get("ai_rate_hz")
        self._logged, self._rate_hz = wire.analog_inputs((), self.ai_rate_hz)
        self._streamed: list[int] = []
        self._records_sent = 0
        self._log: TdmsLog | None = None
        self._spi_debug = False
        self._switched_on = datetime.now()
        self._ticks = 0
        self._refusing: Counter[str] = Counter()
        self._stop_log_delay_s = 0.0
        self._deaf_until = 0.0
        self._listen(port)

    def close(self) -> None:
        super().close()
        if self._log:
            with contextlib.suppress(OSError):  # its folder may be gone by now
                self._log.flush()

    def refuse(self, command: str, count: int = 1) -> None:
        """Refuse the next requests of a kind."""
        self._refusing[self._known(command)] += count

    def slow_stop_log(self, seconds: float = 6.0) -> None:
        """Take this long over the next stop of the log."""
        self._stop_log_delay_s = seconds

    def lose_samples(self, seconds: float = 0.5) -> None:
        """Stream nothing for a while. The log misses nothing."""
        self._deaf_until = time.perf_counter() + seconds

    def restart(self, seconds: float = 0.0) -> None:
        super().restart(seconds)
        self._close_log()
        self._next = HostParameters(self.arena, self._options.reads_version_2)
        self._streamed = []

    def _begin_run(self, run: RunInfo, file: Callable[[str], Path]) -> None:
        super()._begin_run(run, file)
        rates = run.setup.get("ai_rates") or ()  # on a real Host, lines of its .ini file
        self._logged, self._rate_hz = wire.analog_inputs(rates, self.ai_rate_hz)

    def _answer(self, peer: Peer, request: WireRequest) -> None:
        command = request.command
        if command is UNKNOWN or (command is wire.SYNC_LOG and not self._options.takes_markers):
            if self._options.unknown_command == "refuse":
                peer.send(bytes(_INVALID))
            return
        if command is wire.STOP_LOG and (delay_s := self._stop_log_delay_s):
            self._stop_log_delay_s = 0.0
            self.server.call_later(delay_s, lambda: self._answer(peer, request))
            return
        if self._log:
            self._log.add_command(self._now_s(), request)
        try:
            if self._refusing[command.name]:
                self._refusing[command.name] -= 1
                raise RefusalError("a simulated fault")
            is_idle = command is wire.SET_AO_FUNCTION and not request.arguments["function"]
            if is_idle and self._options.idle_function == "refuse":
                raise RefusalError("function ids run from 1 to 65535")
            self._next.take(request)
            reply = command.reply(self._carry_out(request))
        except (RefusalError, InputError, OSError) as fault:
            self.observe("refused", name=command.name, reason=str(fault))
            reply = command.reply(str(fault).encode("ascii", "replace")[:200], status=1)
        if command.answered or self._options.answers_all:
            peer.send(self._on_the_wire(reply))

    def _on_the_wire(self, reply: WireReply) -> bytes:
        options, kind = self._options, (reply.opcode, reply.status)
        if kind == (wire.TREADMILL_DATA.opcode, 0) and not options.treadmill_has_status:
            return wire.TREADMILL_HEAD + reply.payload
        for command, status, is_misprinted in (
            (wire.START_DISPLAY, 1, options.start_refusal_as_31),
            (wire.SET_MODE, 0, options.mode_reply_as_02),
        ):
            if is_misprinted and command.misprint and kind == (command.opcode, status):
                reply = replace(reply, opcode=command.misprint)
        return bytes(reply)

    def _announce_end(self, how: str) -> None:
        is_early = how == "stopped" and self._ticks and self._options.reports_early_stop
        if how in ("completed", "unreported") and self._options.holds_last_frame:
            self.state = "holding"
        if how == "completed" or is_early:
            self._broadcast(bytes(wire.completion(self._ticks)))

    def _broadcast(self, data: bytes) -> None:
        for peer in self.server.peers:
            peer.send(data)

    def _on_start_display(self, ticks: int) -> bytes:
        if self._next.mode == STILL_MODE and not self._options.starts_in_mode_3:
            raise RefusalError("a start is not valid in mode 3")
        if self._course and self._ticks and self._options.start_while_running == "refuse":
            raise RefusalError("a sequence is running")
        if not ticks:
            raise RefusalError("a display cannot last 0 s")
        self._show(ticks)
        return b"Sequence started for %d ms" % (ticks * 100)

    def _show(self, ticks: int) -> None:
        course = self._next.course(ticks, self._now_s(), from_position=self._heeds_position)
        self._start(course)
        self._ticks = ticks

    @property
    def _heeds_position(self) -> bool:
        return self._next.mode == STILL_MODE or self._options.position_in_any_mode

    def _on_combined(self, ticks: int, **_: int) -> bytes:
        return self._on_start_display(ticks)

    def _on_set_mode(self, mode: int) -> None:
        if mode == 0:
            self._darken("stopped")

    def _on_set_frame(self, frame_index: int) -> None:
        if self._course and self._heeds_position:
            self._adjust(frame_index=frame_index)
        elif self._next.mode == STILL_MODE and self._options.lit_by_position:
            self._show(0)

    def _on_set_frame_rate(self, frame_rate: int) -> None:
        self._adjust(frame_rate=frame_rate)

    def _on_set_gain(self, gain: int, offset: int) -> None:
        self._adjust(gain=gain, offset=offset)

    def _on_reset_display(self) -> None:
        self._darken("stopped")

    def _on_reset_controller(self) -> None:
        self._darken("stopped")

    def _on_stream_frame(self, aox: int, aoy: int, data: bytes) -> None:
        self._next.check_streamed(data)
        self.state = "streaming"

    def _on_version(self) -> bytes:
        return self._options.version.encode()[:_LONGEST_TEXT]

    def _on_treadmill_data(self) -> bytes:
        return bytes(8)

    def _on_set_static_ao(self, output: int, level: int) -> None:
        if output not in (1, 2):
            raise RefusalError(f"there is no static output {output}")
        self.static_ao[wire.STATIC_AO_CHANNELS[output - 1]] = level / wire.COUNTS_PER_VOLT

    def _on_set_ai_mask(self, mask: int) -> None:
        self._catch_up()
        if self._streamed:
            self.observe("stream_end", samples=self._records_sent)
        self._records_sent = 0
        self._streamed = [adc for adc in wire.AI_CHANNELS if mask >> adc & 1]
        self._tick()

    def _on_set_spi_debug(self, enable: int, column: int) -> None:
        self._spi_debug = bool(enable)

    def _on_start_log(self) -> bytes:
        if self._log:
            self._needless("the log is open already")
            return self._log_path()
        self._catch_up()
        moment = self._switched_on + timedelta(seconds=self._now_s())
        name = moment.strftime("%m_%d_%Y_%H-%M-%S")
        self._log = TdmsLog(self._next.root / LOGS / name, self._options, self._spi_debug)
        self.observe("log_start", folder=name)
        return self._log_path()

    def _on_stop_log(self) -> bytes:
        if not self._log:
            self._needless("no log is open")
        path = self._log_path()
        self._close_log()
        return path

    def _log_path(self) -> bytes:
        is_named = self._log and self._options.names_its_log
        return bytes(self._log.folder)[-_LONGEST_TEXT:] if self._log and is_named else b""

    def _needless(self, reason: str) -> None:
        if self._options.needless_log_request == "refuse":
            raise RefusalError(reason)

    def _close_log(self) -> None:
        self._catch_up()
        log, self._log = self._log, None
        if log:
            log.flush()
            self.observe("log_stop", folder=log.folder.name)

    def _tick_s(self) -> float:
        if self._streamed:
            tick_s = self._options.stream_every_ms / 1000
            return max(tick_s / self._speed, min(tick_s, _FASTEST_TICK_S))
        return super()._tick_s()

    def _record(self, span: Span) -> None:
        if not (self._streamed or self._log):
            return
        is_held = self._options.streams_only_while_logging and not self._log
        if self._streamed and not is_held and time.perf_counter() >= self._deaf_until:
            is_same = self._options.streams_at_log_rate
            volts = span.inputs(self._rate_hz if is_same else self._options.stream_hz)
            self._broadcast(self._records(volts[:, self._streamed]))
            self._records_sent += len(volts)
        if self._log:
            volts = span.inputs(self._rate_hz)
            inputs = {adc: volts[:, adc] for adc in self._logged}
            self._log.add_span(span, span.instants(self._rate_hz), inputs)

    def _records(self, volts: Floats) -> bytes:
        length = wire.RECORD_LENGTH if self._options.marker == "fixed" else 1 + 2 * volts.shape[1]
        marker = np.full(len(volts), wire.RECORD_OPCODE << 8 | length)
        return (
            np.column_stack([marker, np.rint(volts * wire.COUNTS_PER_VOLT)]).astype("<i2").tobytes()
        )
