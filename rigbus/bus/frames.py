"""Append-only files of checksummed frames: what spools and journals are made of.

A frame is its length and CRC-32 (two little-endian u32), then its bytes. The file begins with
`MAGIC`, whose last byte is the format's version. Whatever follows a torn or damaged frame is
ignored.
"""

import contextlib
import os
import struct
import zlib
from pathlib import Path

MAGIC = b"rigbus\x00\x01"

_HEADER = struct.Struct("<II")


class FrameWriter:
    """Appends frames to a file, after cutting off a torn tail.

    Once `append` returns, a kill loses nothing. Only after `sync` is that true of a power cut.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = read_frames(path)[1] if path.exists() else 0
        self._file = path.open("r+b" if self.size else "wb", buffering=0)
        self._cut(self.size)

    def append(self, payload: bytes) -> None:
        """Append a frame whole or not at all. Raises OSError if the disk is full."""
        frame = _HEADER.pack(len(payload), zlib.crc32(payload)) + payload
        if not self.size:
            frame = MAGIC + frame
        try:
            written = self._file.write(frame)
            while written < len(frame):
                written += self._file.write(frame[written:])
        except OSError:
            self._cut(self.size)
            raise
        self.size += written

    def empty(self) -> None:
        self._cut(0)

    def sync(self) -> None:
        """Flush the file to disk. Another thread may call this, even as the file is closed."""
        with contextlib.suppress(OSError, ValueError):
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def _cut(self, size: int) -> None:
        self._file.truncate(size)
        self.size = self._file.seek(size)


def read_frames(path: Path, offset: int = 0, limit: int = -1) -> tuple[list[bytes], int]:
    """The whole frames from `offset` on, and the offset after them.

    It stops after about `limit` bytes, but gives at least one frame if there is one.
    """
    with path.open("rb", buffering=0) as file:
        if not offset:
            if file.read(len(MAGIC)) != MAGIC:
                return [], 0
            offset = len(MAGIC)
        # Asking for more than there is would set that much memory aside on every call.
        left = max(os.fstat(file.fileno()).st_size - file.seek(offset), 0)
        data = file.read(left if limit < 0 else min(limit, left))
        if len(data) >= _HEADER.size:
            first_end = _HEADER.size + _HEADER.unpack_from(data)[0]
            if len(data) < first_end <= left:
                data += file.read(first_end - len(data))
    frames, at = [], 0
    header_size, unpack, crc32 = _HEADER.size, _HEADER.unpack_from, zlib.crc32  # a hot loop
    last_header = len(data) - header_size
    while at <= last_header:
        length, checksum = unpack(data, at)
        end = at + header_size + length
        payload = data[at + header_size : end]
        if crc32(payload) != checksum or not 0 < length == len(payload):
            break
        frames.append(payload)
        at = end
    return frames, offset + at
