"""The frames of pattern files: stored bytes to pixels and back, for all frames at once.

Stored frames are `(frames, frame_size)` bytes. Pixels are `(frames, height, width)`, with row 0
at the bottom of the arena. Brightness is one number a frame: G4's stretch, or G6's duty.
"""

from binascii import crc_hqx
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rigbus.arena.pattern_header import PatternHeader

Bytes = NDArray[np.uint8]
BitOrder = Literal["little", "big"]

_BATCH_PIXELS = 400_000  # few enough that the steps of decoding stay in the processor's cache
_CRC_PERIOD = 32767
_G6_PREFIX = 4
_G6_PANEL_ROW = np.dtype("V20")  # moving a whole row at a time is several times faster


def decode(header: PatternHeader, stored: Bytes) -> tuple[Bytes, Bytes]:
    """Decode stored frames into their pixels and their brightness."""
    by_panel = header.has_panel_blocks
    pixels = np.empty((len(stored), header.height, header.width), np.uint8)
    step = 1 + _BATCH_PIXELS // pixels[0].size
    for start in range(0, len(stored), step):
        batch = slice(start, start + step)
        (_decode_g6 if by_panel else _decode_g4)(header, stored[batch], pixels[batch])
    brightness = _g6_blocks(header, stored)[..., -1].max(axis=1) if by_panel else stored[:, 1] >> 1
    return pixels, brightness.astype(np.uint8)


def encode(header: PatternHeader, pixels: Bytes, brightness: Bytes) -> Bytes:
    return (_encode_g6 if header.has_panel_blocks else _encode_g4)(header, pixels, brightness)


def _decode_g4(header: PatternHeader, stored: Bytes, pixels: Bytes) -> None:
    packed = stored.take(_g4_offsets(header.rows, header.columns, header.levels), axis=1)
    pixels[:] = _unpack(packed, header.levels, "little").reshape(pixels.shape)


def _encode_g4(header: PatternHeader, pixels: Bytes, stretch: Bytes) -> Bytes:
    stored = np.empty((len(pixels), header.frame_size), np.uint8)
    blocks = stored.reshape(len(pixels), header.rows, 4, -1)
    blocks[..., 0] = np.arange(1, header.rows + 1)[:, None]
    blocks[..., 1 : 1 + header.columns] = (2 * stretch + (header.levels == 16))[:, None, None, None]
    offsets = _g4_offsets(header.rows, header.columns, header.levels)
    stored[:, offsets] = _pack(pixels.reshape(len(pixels), -1), header.levels, "little")
    return stored


@lru_cache(maxsize=8)
def _g4_offsets(rows: int, columns: int, levels: int) -> NDArray[np.intp]:
    """Where in a stored frame each byte of the packed picture lies.

    Each row of panels is four blocks, one for each 8 x 8 quadrant. A block is a row number, a
    control byte for each panel, and then the panels' lines from the top, interleaved by byte.
    """
    per_line = 1 if levels == 2 else 4
    block = 1 + columns * (1 + 8 * per_line)
    data = np.arange(rows * 4 * block).reshape(rows, 4, block)[..., 1 + columns :]
    row, side, half, line, byte, column = range(6)
    quadrants = data.reshape(rows, 2, 2, 8, per_line, columns)
    return np.flip(quadrants, (half, line)).transpose(row, half, line, column, side, byte).ravel()


def _decode_g6(header: PatternHeader, stored: Bytes, pixels: Bytes) -> None:
    packed = present = _g6_blocks(header, stored)[..., 2:-1]
    if header.masked_only:
        packed = np.zeros((len(stored), header.rows * header.columns, packed.shape[2]), np.uint8)
        packed[:, header.stored_panels] = present
    lines = _unpack(packed, header.levels, "big").view(_G6_PANEL_ROW)
    panels = lines.reshape(-1, header.rows, header.columns, 20)[..., ::-1]
    pixels.view(_G6_PANEL_ROW).reshape(-1, header.rows, 20, header.columns)[:] = panels.swapaxes(
        2, 3
    )


def _encode_g6(header: PatternHeader, pixels: Bytes, duty: Bytes) -> Bytes:
    count = len(pixels)
    stored = np.empty((count, header.frame_size), np.uint8)
    stored[:, :2] = list(b"FR")
    stored[:, 2:4] = np.arange(count, dtype="<u2")[:, None].view(np.uint8)
    panels = pixels.reshape(count, header.rows, 20, header.columns, 20)[:, :, ::-1].swapaxes(2, 3)
    blocks = _g6_blocks(header, stored)
    blocks[..., 0] = 0x01
    blocks[..., 1] = 0x10 if header.levels == 2 else 0x30
    blocks[..., 2:-1] = _pack(panels.reshape(count, -1, 400), header.levels, "big")
    blocks[..., -1] = duty[:, None]
    ones = np.unpackbits(np.bitwise_xor.reduce(blocks, axis=2, keepdims=True), axis=2)
    blocks[..., 0] |= (ones.sum(axis=2, dtype=np.uint8) & 1) << 7  # each block has even parity
    stored[:, -2:] = _g6_checksums(stored)
    return stored


def _g6_blocks(header: PatternHeader, stored: Bytes) -> Bytes:
    """A view of `(frames, panels, bytes)`: two bytes of heading, the pixels, and the duty."""
    end = header.frame_size - 2 * header.has_crc
    return stored[:, _G6_PREFIX:end].reshape(len(stored), len(header.stored_panels), -1)


def _g6_checksums(stored: Bytes) -> Bytes:
    checksums = [crc_hqx(frame.data, 0xFFFF) for frame in stored[:, :-2]]
    return np.array(checksums, "<u2")[:, None].view(np.uint8)


def _g6_checksums_hold(stored: Bytes) -> bool:
    """Test all frames as one message, which is many times faster than a checksum for each.

    With its first two bytes inverted and its checksum high byte first, a sound frame is a
    multiple of the CRC's polynomial, and so is a row of them. Bytes a period apart weigh the
    same in the remainder, so they can be added up first.
    """
    message = np.zeros(stored.size + -stored.size % _CRC_PERIOD, np.uint8)
    frames = message[: stored.size].reshape(stored.shape)
    frames[:] = stored
    frames[:, :2] ^= 0xFF
    frames[:, -2:] = stored[:, :-3:-1]
    folded = np.bitwise_xor.reduce(message.reshape(-1, _CRC_PERIOD))
    return crc_hqx(folded[: stored.size].data, 0) == 0


def damaged_frames(header: PatternHeader, stored: Bytes) -> list[int]:
    """The frames that fail such checks as their layout allows."""
    if not header.has_panel_blocks:
        row_numbers = stored.reshape(len(stored), header.rows, 4, -1)[..., 0]
        wrong = (row_numbers != np.arange(1, header.rows + 1)[:, None]).reshape(len(stored), -1)
    elif not header.has_crc:
        wrong = stored[:, :2] != list(b"FR")
    elif _g6_checksums_hold(stored):
        return []
    else:
        wrong = stored[:, -2:] != _g6_checksums(stored)
    return [int(frame) for frame in np.flatnonzero(wrong.any(axis=1))]


def _unpack(packed: Bytes, levels: int, order: BitOrder) -> Bytes:
    if levels == 2:
        return np.unpackbits(packed, axis=-1, bitorder=order)
    pairs = packed.astype("<u2")  # each nibble is moved to the bottom of a byte of its own
    if order == "little":
        pairs &= 0xF0
        pairs *= 15
        pairs += packed
    else:
        pairs *= 0x1001
        pairs >>= 4
        pairs &= 0x0F0F
    return pairs.view(np.uint8)


def _pack(pixels: Bytes, levels: int, order: BitOrder) -> Bytes:
    if levels == 2:
        return np.packbits(pixels, axis=-1, bitorder=order)
    first, second = pixels[..., 0::2], pixels[..., 1::2]
    low, high = (first, second) if order == "little" else (second, first)
    return (low | high << 4).astype(np.uint8, copy=False)
