"""The G6 controller's protocol, without I/O.

It has the common framing, one reply for each request and no other. Beyond that framing, card
transfers carry their own sizes, and debug builds put lines of text between replies.
"""

import math
import re
import struct
from collections.abc import Iterator
from enum import IntEnum, IntFlag

from rigbus.arena.display import ShowParams
from rigbus.arena.g4.wire import ALL_OFF as ALL_OFF
from rigbus.arena.g4.wire import ALL_ON as ALL_ON
from rigbus.arena.g4.wire import STOP_DISPLAY as STOP_DISPLAY
from rigbus.arena.wire import (
    LONGEST_SHORT,
    MOST_TICKS,
    UNKNOWN,
    WireCommand,
    WireReply,
    WireRequest,
)
from rigbus.errors import InputError

MOST_FILES = 256
LONGEST_NAME = 63
TICKS_PER_S = 100
UPLOAD_PATIENCE_S = 30.0
"""How long the controller takes every byte for a part of an upload that has fallen silent."""

DEBUG_MARK = b"\xff"

FILE_INFO_REPLY = "<HBBBBBIB"
"""Frames, depth, rows, columns, arena, observer, size and duty."""

COMMANDS = (
    ALL_OFF,
    ALL_ON,
    STOP_DISPLAY,
    REBOOT := WireCommand("reboot", 0x01, text="rebooting"),
    INFO := WireCommand("info", 0xC2),
    IP_ADDRESS := WireCommand("ip_address", 0xC1),
    MUTE_DEBUG := WireCommand("mute_debug", 0xC3, "<B", "on"),
    LOAD_PATTERN := WireCommand("load_pattern", 0x03, "<H", "pattern"),
    SET_FRAME := WireCommand("set_frame", 0x70, "<H", "frame_index"),
    GET_FRAME := WireCommand("get_frame", 0x72),
    FILE_COUNT := WireCommand("file_count", 0x80),
    FILE_NAME := WireCommand("file_name", 0x82, "<H", "file"),
    DOWNLOAD := WireCommand("download", 0x84, "<H", "file"),
    DELETE := WireCommand("delete", 0x86, "<H", "file"),
    FILE_INFO := WireCommand("file_info", 0x88, "<H", "file"),
    SET_ANALOG_OUT := WireCommand("set_analog_out", 0xA0, "<H", "mv"),
    GET_ANALOG_OUT := WireCommand("get_analog_out", 0xA1),
    SET_DIGITAL_OUT := WireCommand("set_digital_out", 0xAA, "<BB", "port level"),
    GET_DIGITAL_OUT := WireCommand("get_digital_out", 0xAB),
)
PORT_ROLE_COMMANDS = (
    SET_ANALOG_MODE := WireCommand("set_analog_mode", 0xA3, "<B", "follows_frame"),
    GET_ANALOG_IN := WireCommand("get_analog_in", 0xA4),
    SET_PORT_ROLE := WireCommand("set_port_role", 0xAC, "<BB", "port role"),
    GET_PORT_ROLES := WireCommand("get_port_roles", 0xAD),
)
"""Without `Capability.PORT_ROLES` these are unknown, and so light the arena."""

TRIAL = WireCommand("trial", 0x08, "<BHhHhH", "mode pattern frame_rate frame_index gain ticks")
TRIAL_WITH_DUTY = WireCommand("trial", 0x08, f"{TRIAL.layout}B", f"{TRIAL.fields} duty")
OLD_TRIAL = WireCommand("trial", 0x08, "<BHhbH3x", "mode pattern frame_rate gain frame_index")
"""Old firmware accepts a new request, but reads it like this."""

STREAM_FRAME = WireCommand("stream_frame", 0x32, long=True)
RENAME = WireCommand("rename", 0x83, long=True)
UPLOAD = WireCommand("upload", 0x85, long=True)

_HEADS = {
    STREAM_FRAME: struct.Struct("<BH"),
    RENAME: struct.Struct("<BHB"),
    UPLOAD: struct.Struct("<BHQ"),
}
"""How long requests begin: the opcode, perhaps a file's id, and the size of what follows."""


class Capability(IntFlag):
    """What a G6 controller says that its firmware can do."""

    G6 = 0x01
    CARD = 0x02
    PORT_ROLES = 0x20
    FAST_GAIN = 0x40
    """Marks the line of firmware in which mode 4 may turn 100 times as fast."""
    HEALTH = 0x80
    """Came after the new trial layout, so it implies that layout. Its absence proves nothing."""


class Role(IntEnum):
    """What a digital port does. Rig files use these names, in lower case."""

    OFF = 0
    IN_TRIGGER = 1
    OUT_PROGRAMMABLE = 2
    OUT_DEBUG_FRAMESCAN = 3


ROLES_AT_POWER_ON: dict[int, int] = {1: Role.OUT_PROGRAMMABLE, 2: Role.IN_TRIGGER}


def is_on_usb(host: str | None, serial: str | None) -> bool:
    """Whether a rig's controller is on USB, for which the labs write the host 0.0.0.0."""
    return bool(serial) or host in (None, "", "0.0.0.0")


def trial(display: ShowParams, *, old_firmware: bool = False) -> WireRequest:
    """The request that starts a display at once, in place of any other.

    Its pattern is an id on the card.
    The duration is rounded up. One that does not fit is sent as 0, which lasts until stopped.
    """
    start, gain = (display.mode, display.pattern, display.frame_rate), display.gain or 0
    if old_firmware:
        check_for_old_firmware(display)
        return OLD_TRIAL(*start, gain, display.frame_index)
    ticks = max(math.ceil(round(display.duration_s * TICKS_PER_S, 6)), int(display.duration_s > 0))
    fields = *start, display.frame_index, gain, ticks if ticks <= MOST_TICKS else 0
    return TRIAL_WITH_DUTY(*fields, display.duty) if display.duty else TRIAL(*fields)


def check_for_old_firmware(display: ShowParams) -> None:
    if display.duty or not -128 <= (display.gain or 0) <= 127:
        raise InputError(
            "old G6 firmware has no duty, and takes gains from -128 to 127; "
            "change the protocol, or update the firmware"
        )


def upload(file: int, data: bytes) -> WireRequest:
    """The request that uploads a file. File 0 is temporary, and is a pattern once renamed."""
    return WireRequest(UPLOAD, _HEADS[UPLOAD].pack(UPLOAD.opcode, file, len(data)) + data)


def rename(file: int, name: str) -> WireRequest:
    if not (name.isascii() and 0 < len(name) <= LONGEST_NAME):
        raise InputError(f"'{name}' cannot be on a G6 card; use 1 to {LONGEST_NAME} ASCII letters")
    return WireRequest(RENAME, _HEADS[RENAME].pack(RENAME.opcode, file, len(name)) + name.encode())


def bare_name(name: str) -> str:
    """What the names of patterns are compared by: no folder, no leading number, no '.pat'."""
    return re.sub(r"^\d+[_-](?=.)|\.pat$", "", re.split(r"[/\\]", name)[-1], flags=re.IGNORECASE)


def file_and_body(request: WireRequest) -> tuple[int, bytes]:
    """What an upload or a renaming carries."""
    head = _HEADS[request.command]
    return head.unpack_from(request.data)[1], request.data[head.size :]


class G6ReplyParser:
    """Takes the controller's bytes, however they are split, and passes over debug lines."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next_reply(self) -> WireReply | None:
        while self._buffer:
            is_text = self._buffer.startswith(DEBUG_MARK)
            size = self._buffer.find(b"\n") + 1 if is_text else self._buffer[0] + 1
            if not 0 < size <= len(self._buffer):
                break
            message = self.take(size)
            if not is_text and size >= 3:
                return WireReply(message[1], message[2], message[3:])
        return None

    def take(self, most: int) -> bytes:
        """Remove and return unframed bytes, such as those of a download."""
        data = bytes(self._buffer[:most])
        del self._buffer[:most]
        return data


class G6RequestParser:
    """Takes a client's bytes as the controller does: an impossible first byte drops them all.

    What is not among `commands`, at exactly its length, comes out as a request of `UNKNOWN`.
    """

    def __init__(self, commands: tuple[WireCommand, ...]) -> None:
        self._short = {bytes([command.size - 1, command.opcode]): command for command in commands}
        self._long = {command.opcode: command for command in _HEADS}
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[WireRequest]:
        self._buffer += data
        while self._buffer:
            if command := self._long.get(self._buffer[0]):
                head = _HEADS[command]
                is_whole = len(self._buffer) >= head.size
                size = head.size + (head.unpack_from(self._buffer)[-1] if is_whole else 0)
            elif self._buffer[0] <= LONGEST_SHORT:
                command = self._short.get(bytes(self._buffer[:2]), UNKNOWN)
                size = 1 + self._buffer[0]
            else:
                self._buffer.clear()
                return
            if len(self._buffer) < size:
                return
            request = WireRequest(command, bytes(self._buffer[:size]))
            del self._buffer[:size]
            yield request
