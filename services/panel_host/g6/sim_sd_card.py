"""The SD card of a simulated G6 controller. An id is a place in the sorted list of its names."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from rigbus.arena import pattern_frames
from rigbus.arena.g6 import wire
from rigbus.arena.geometry import Arena
from rigbus.arena.pattern_header import LONGEST_HEADER, PatternHeader, parse_header


class Code(IntEnum):
    """The firmware's error numbers, as its glyph shows them."""

    GENERAL = 1
    PARAMETER = 3
    FILE = 5
    HEADER = 6
    FRAME_CRC = 7
    ARENA_SIZE = 8
    DISPLAY_RUNNING = 10


class ErrorReplyError(Exception):
    """An error that the controller answers with. With `glyph`, it also lights the arena."""

    def __init__(self, code: Code, text: str, *, glyph: bool = False) -> None:
        super().__init__(text)
        self.code = code
        self.glyph = glyph


@dataclass(frozen=True)
class OpenPattern:
    """A pattern that the simulated controller has opened to play."""

    name: str
    frames: int
    damaged: frozenset[int]


class SimulatedCard:
    """A simulated G6 SD card. Methods that return bytes answer the request of that name."""

    def __init__(self, arena: Arena, observe: Callable[..., None]) -> None:
        self._arena = arena
        self._observe = observe
        self.files: dict[str, bytes] = {}
        self.corrupts_next_upload = False
        self._temporary: bytes | None = None

    @property
    def names(self) -> list[str]:
        return sorted(self.files)

    def open(self, file: int) -> OpenPattern:
        name = self._name(file)
        header = self._header(name)
        stored = np.frombuffer(self.files[name], np.uint8, offset=header.header_size)
        damaged = pattern_frames.damaged_frames(header, stored.reshape(header.frames, -1))
        return OpenPattern(name, header.frames, frozenset(damaged))

    def content(self, file: int) -> bytes:
        return self.files[self._name(file)]

    def file_count(self) -> bytes:
        return struct.pack("<H", len(self.files))

    def file_name(self, file: int) -> bytes:
        name = self._name(file).encode("latin-1")
        return bytes([len(name)]) + name

    def file_info(self, file: int) -> bytes:
        header, data = self._header(self._name(file)), self.content(file)
        shape = header.frames, 1 if header.levels == 2 else 2, header.rows, header.columns
        duty = data[header.header_size + header.frame_size - 3]
        return struct.pack(wire.FILE_INFO_REPLY, *shape, header.arena_id, 0, len(data), duty)

    def upload(self, file: int, body: bytes) -> bytes:
        if self.corrupts_next_upload and body:
            self.corrupts_next_upload, body = False, body[:-1] + bytes([body[-1] ^ 1])
        if file:
            self.files[self._name(file)] = body
        else:
            self._temporary = body
        return b""

    def rename(self, file: int, body: bytes) -> bytes:
        name = body.decode("latin-1")
        taken = name.lower() in map(str.lower, self.files)
        if taken or not name.endswith(".pat") or len(name) > wire.LONGEST_NAME:
            raise ErrorReplyError(Code.PARAMETER, "bad name")
        if file:
            self.files[name] = self.files.pop(self._name(file))
        elif self._temporary is None or len(self.files) >= wire.MOST_FILES:
            raise ErrorReplyError(Code.FILE, "nothing to promote, or no room")
        else:
            self.files[name], self._temporary = self._temporary, None
        self._observe("card", added=name)
        return struct.pack("<H", self.names.index(name) + 1)

    def delete(self, file: int) -> bytes:
        name = self._name(file)
        del self.files[name]
        self._observe("card", deleted=name)
        return b""

    def _name(self, file: int) -> str:
        if not 1 <= file <= len(self.files):
            raise ErrorReplyError(Code.FILE, "no such file")
        return self.names[file - 1]

    def _header(self, name: str) -> PatternHeader:
        data = self.files[name]
        try:
            header = parse_header(data[:LONGEST_HEADER], len(data))
        except ValueError:
            header = None
        if header is None or not header.has_crc or header.masked_only:
            raise ErrorReplyError(Code.HEADER, "bad header")
        if (header.rows, header.columns) != (self._arena.rows, self._arena.columns):
            raise ErrorReplyError(Code.ARENA_SIZE, "wrong arena size")
        return header
