"""The G4 Host's protocol, without I/O: its commands, and the stream that it sends back.

That stream mixes replies, end-of-sequence messages and analog records. A record is two marker
bytes and a 16-bit sample for each streamed input.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from rigbus.arena.display import AO_CHANNELS, ShowParams
from rigbus.arena.wire import (
    TICKS_PER_S,
    WireCommand,
    WireError,
    WireReply,
    WireRequest,
    take_reply,
)
from rigbus.errors import InputError

COMMANDS = (
    ALL_OFF := WireCommand("all_off", 0x00, text="All-Off Received"),
    ALL_ON := WireCommand("all_on", 0xFF, text="All-On Received"),
    STOP_DISPLAY := WireCommand("stop_display", 0x30, text="Display has been stopped"),
    RESET_DISPLAY := WireCommand("reset_display", 0x01, text="Reset Command Sent to FPGA"),
    VERSION := WireCommand("version", 0x46),
    RESET_COUNTER := WireCommand("reset_counter", 0x42, text="Counter has been reset"),
    TREADMILL_DATA := WireCommand("treadmill_data", 0x45),
    RESET_PANEL := WireCommand("reset_panel", 0x01, "<B", "address", answered=False),
    RESET_CONTROLLER := WireCommand("reset_controller", 0x60, answered=False),
    REFRESH_WINDOW := WireCommand("refresh_window", 0x19, answered=False),
    START_LOG := WireCommand("start_log", 0x41),
    STOP_LOG := WireCommand("stop_log", 0x40),
    SET_ROOT := WireCommand("set_root", 0x43, long=True),
    SET_MODE := WireCommand("set_mode", 0x10, "<B", "mode", misprint=0x02),
    SET_AO_MASK := WireCommand(
        "set_ao_mask", 0x11, "<B", "mask", "Active Analog Output Channel Value"
    ),
    SET_AI_MASK := WireCommand(
        "set_ai_mask", 0x13, "<B", "mask", "Active Analog Input Channel For TCP Stream Value"
    ),
    SET_COLOR_DEPTH := WireCommand("set_color_depth", 0x06, "<B", "depth", "Switch grayscale"),
    SET_PATTERN := WireCommand("set_pattern", 0x03, "<H", "pattern"),
    SET_FUNCTION := WireCommand("set_function", 0x15, "<H", "function", "Pattern Function"),
    SET_FRAME_RATE := WireCommand("set_frame_rate", 0x12, "<h", "frame_rate"),
    START_DISPLAY := WireCommand("start_display", 0x21, "<H", "ticks", misprint=0x31),
    SET_FRAME := WireCommand("set_frame", 0x70, "<H", "frame_index", answered=False),
    SET_FRAME_Y := WireCommand("set_frame_y", 0x71, "<H", "frame_y", answered=False),
    SET_GAIN := WireCommand("set_gain", 0x01, "<hh", "gain offset", answered=False),
    SET_PATTERN_AND_FUNCTION := WireCommand(
        "set_pattern_and_function", 0x05, "<HH", "pattern function", answered=False
    ),
    SET_AO_FUNCTION := WireCommand("set_ao_function", 0x31, "<BH", "output function"),
    SET_STATIC_AO := WireCommand("set_static_ao", 0x32, "<Bh", "output level"),
    SYNC_LOG := WireCommand("sync_log", 0x47, ">BQ", "kind value"),
    SET_SPI_DEBUG := WireCommand("set_spi_debug", 0x50, "<BB", "enable column"),
    COMBINED := WireCommand(
        "combined", 0x07, "<B6HhH", "mode pattern function ao2 ao3 ao4 ao5 frame_rate ticks"
    ),
    STREAM_FRAME := WireCommand("stream_frame", 0x32, "<hh", "aox aoy", answered=False, long=True),
)

STATIC_AO_CHANNELS = (6, 7)
AI_CHANNELS = (0, 1, 2, 3)
COUNTS_PER_VOLT = 3276.75
USUAL_AI_RATE_HZ = 1000
USUAL_STREAM_HZ = 100

RECORD_OPCODE = 0x14
RECORD_LENGTH = 0x05
"""The first marker byte, as the labs report it. The makers' sheet has the record's length."""

TREADMILL_HEAD = b"\x09\x45"
"""How the treadmill's reply begins, which by the makers' sheet has no status."""

_COMPLETED = b"Sequence completed in"
_MASK_REPLY = re.compile(rb".\x00\x13[ -~]{0,200}?" + SET_AI_MASK.text.encode(), re.DOTALL)


def set_root(path: str) -> WireRequest:
    if not path.isascii():
        raise InputError(f"the G4 Host is only known to take ASCII paths, and '{path}' is not one")
    return SET_ROOT(payload=path.encode())


def set_active_ao(channels: Iterable[int]) -> WireRequest:
    return SET_AO_MASK(sum({1 << AO_CHANNELS.index(channel) for channel in channels}))


def set_streamed_ai(channels: Iterable[int]) -> WireRequest:
    return SET_AI_MASK(sum({1 << channel for channel in channels}))


def analog_inputs(rates: Sequence[int], configured_hz: float | None) -> tuple[list[int], float]:
    """The inputs in use and the rate of their log, from a protocol's rates and the Host's own.

    An input at rate 0 is off, unless all are.
    """
    inputs = [adc for adc, rate in zip(AI_CHANNELS, rates, strict=False) if rate]
    return inputs or list(AI_CHANNELS), configured_hz or max(rates, default=0) or USUAL_AI_RATE_HZ


def set_color_depth(levels: int) -> WireRequest:
    return SET_COLOR_DEPTH((2, 16).index(levels))


def set_ao_function(channel: int, function: int) -> WireRequest:
    return SET_AO_FUNCTION(AO_CHANNELS.index(channel), function)


def set_static_ao(channel: int, volts: float) -> WireRequest:
    counts = math.floor(abs(volts) / 10 * 32767 + 0.5)
    # The labs' client sends negative levels one count low, and rigs are calibrated with it.
    level = -counts - 1 if volts < 0 and counts else counts
    return SET_STATIC_AO(STATIC_AO_CHANNELS.index(channel) + 1, level)


def set_up(display: ShowParams, ao_channels: Iterable[int]) -> list[WireRequest]:
    """A display's parameters, in the order in which the labs' client sends them."""
    requests = [SET_MODE(display.mode), SET_PATTERN(display.pattern), *_gain(display)]
    if display.function:
        requests.append(SET_FUNCTION(display.function))
    if display.mode == 2:
        requests.append(SET_FRAME_RATE(display.frame_rate))
    requests.append(SET_FRAME(display.frame_index))
    functions = dict(zip(AO_CHANNELS, display.ao_ids, strict=True))
    return requests + [set_ao_function(channel, functions[channel]) for channel in ao_channels]


def start_combined(display: ShowParams, ticks: int) -> list[WireRequest]:
    """The combined command, after the parameters for which it has no room."""
    ids = (display.pattern, display.function, *display.ao_ids)
    start = COMBINED(display.mode, *ids, display.frame_rate, ticks)
    return [*_gain(display), SET_FRAME(display.frame_index), start]


def _gain(display: ShowParams) -> list[WireRequest]:
    return [] if display.gain is None else [SET_GAIN(display.gain, display.offset)]


def completion(ticks: int) -> WireReply:
    """The message that the Host sends, unasked, when a display has run out."""
    return START_DISPLAY.reply(b"%s %d ms" % (_COMPLETED, ticks * 1000 // TICKS_PER_S))


def is_completion(reply: WireReply) -> bool:
    return reply.opcode == START_DISPLAY.opcode and _COMPLETED in reply.payload


@dataclass(frozen=True)
class Records:
    """Whole analog records, markers included."""

    data: bytes


class StreamParser:
    """Turns the Host's bytes into replies and records, however they are split.

    Only the AI mask tells a record's size, so set `channels` before a mask is sent. Until then a
    record can only come from an earlier client's mask, and everything is skipped up to the reply
    to ours.
    """

    def __init__(self) -> None:
        self.channels = 0
        self._buffer = bytearray()
        self._skipping = False

    def feed(self, data: bytes) -> Iterator[WireReply | Records]:
        self._buffer += data
        while item := self._take():
            yield item

    def _take(self) -> WireReply | Records | None:
        is_record = self._buffer[1:2] == bytes([RECORD_OPCODE])
        if self._skipping or (is_record and not self.channels):
            return self._skip_to_mask_reply()
        if self._buffer.startswith(TREADMILL_HEAD):
            return self._take_treadmill_data()
        return self._take_records() if is_record else take_reply(self._buffer)

    def _take_treadmill_data(self) -> WireReply | None:
        if len(self._buffer) < (size := 1 + TREADMILL_HEAD[0]):
            return None
        reply = TREADMILL_DATA.reply(bytes(self._buffer[len(TREADMILL_HEAD) : size]))
        del self._buffer[:size]
        return reply

    def _take_records(self) -> Records | None:
        size = 2 + 2 * self.channels
        opcodes = self._buffer[1 : len(self._buffer) // size * size : size]
        end = size * (len(opcodes) - len(opcodes.lstrip(bytes([RECORD_OPCODE]))))
        if self._buffer[:end:size].translate(None, bytes([RECORD_LENGTH, size - 1])):
            raise WireError("the Host's analog records are out of step with its channel mask")
        records = Records(bytes(self._buffer[:end]))
        del self._buffer[:end]
        return records if end else None

    def _skip_to_mask_reply(self) -> WireReply | None:
        found = _MASK_REPLY.search(self._buffer)
        self._skipping = not found
        del self._buffer[: found.start() if found else -0x100]
        return take_reply(self._buffer) if found else None
