"""Pattern files of every generation: inspect, check, read and write.

Pixels are `(frames, height, width)` with row 0 at the bottom of the arena. A source is a path or
a file's bytes. Bad files raise InputError. NumPy is imported only where pixels are needed, so
that checking a protocol stays quick.
"""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from rigbus.arena.generations import GENERATIONS, Generation
from rigbus.arena.geometry import Arena
from rigbus.arena.pattern_header import (
    G6_MOST_PANELS,
    LONGEST_HEADER,
    pack_header,
    parse_header,
)
from rigbus.arena.pattern_header import PatternHeader as PatternHeader
from rigbus.errors import InputError
from rigbus.files import write_for_script

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from rigbus.arena.pattern_frames import Bytes

Source = str | os.PathLike[str] | bytes


@dataclass(frozen=True, eq=False)
class Pattern:
    """A decoded pattern file: its header, its pixels and each frame's brightness."""

    header: PatternHeader
    pixels: Bytes
    """With two frame axes, frame (x, y) is number `y * header.frames_x + x`."""
    brightness: Bytes
    """For each frame: the stretch of G4 and G4.1, or the duty of G6."""


def inspect_pattern(source: Source, name: str | None = None) -> PatternHeader:
    """Read a pattern's header and check it against the file's size, reading no frames."""
    with _naming_faults(source, name):
        if isinstance(source, bytes):
            return parse_header(source[:LONGEST_HEADER], len(source))
        with Path(source).open("rb") as file:
            return parse_header(file.read(LONGEST_HEADER), os.fstat(file.fileno()).st_size)


def check_pattern(header: PatternHeader, arena: Arena, name: str) -> None:
    """Check that an arena can show a pattern, or raise InputError."""
    made_for, facts = GENERATIONS[header.generation], arena.facts
    widths = {arena.installed, arena.columns} if header.has_panel_blocks else {arena.installed}
    if (made_for.panel_pixels, made_for.pattern_format) != (
        facts.panel_pixels,
        facts.pattern_format,
    ):
        fault = f"is a {header.generation} pattern, but the arena is {arena.generation}"
    elif header.rows != arena.rows or header.columns not in widths:
        fault = (
            f"is for {header.rows} x {header.columns} panels, "
            f"but the arena has {arena.rows} x {arena.installed}"
        )
    elif header.frames_y > 1 and not facts.has_second_frame_axis:
        fault = f"has a second frame axis, which a {arena.generation} controller cannot play"
    else:
        return
    raise InputError(
        f"{name} {fault}; make the pattern for {arena}, or use the rig it was made for"
    )


def read_pattern(source: Source, name: str | None = None) -> Pattern:
    """Decode a pattern file of any generation. `name` is what errors call it."""
    from rigbus.arena import pattern_frames

    header, stored = _checked_frames(source, name)
    return Pattern(header, *pattern_frames.decode(header, stored))


def verify_pattern(source: Source, name: str | None = None) -> PatternHeader:
    """Check every frame of a pattern as far as its layout allows, and return its header."""
    return _checked_frames(source, name)[0]


def write_pattern(
    path: str | os.PathLike[str],
    pixels: ArrayLike,
    generation: Generation,
    *,
    levels: int | None = None,
    brightness: ArrayLike | None = None,
) -> None:
    """Write an array as a pattern file, replacing any that is there.

    pixels: `(height, width)`, `(frames, height, width)` or, for G4 alone,
        `(frames_y, frames_x, height, width)`. Row 0 is the bottom of the arena.
    levels: 2 or 16. By default, 2 for an array of booleans and 16 for any other.
    brightness: one number, or one for each frame. By default, stretch 1 or duty 128.
    """
    write_for_script(Path(path), encode_pattern(pixels, generation, levels, brightness))


def encode_pattern(
    pixels: ArrayLike,
    generation: Generation,
    levels: int | None = None,
    brightness: ArrayLike | None = None,
) -> bytes:
    """The bytes that `write_pattern` writes."""
    from rigbus.arena import pattern_arrays

    return _file_bytes(Pattern(*pattern_arrays.checked(pixels, generation, levels, brightness)))


def as_version_1(data: bytes, name: str | None = None) -> bytes:
    """A G4 or G4.1 file with the header that every Host and firmware reads."""
    header = inspect_pattern(data, name)
    return pack_header(header) + data[header.header_size :]


def for_g6_controller(data: bytes, arena: Arena, name: str) -> bytes:
    """A G6 file as the controller plays it: with checksums, and a block for every position.

    A file that is already so comes back unchanged.
    """
    import numpy as np

    header = verify_pattern(data, name)
    check_pattern(header, arena, name)
    if header.has_crc and not header.masked_only and header.columns == arena.columns:
        return data
    if arena.rows * arena.columns > G6_MOST_PANELS:
        raise InputError(f"{arena} has more than the {G6_MOST_PANELS} positions a G6 file can hold")
    pattern = read_pattern(data, name)
    installed = sorted(arena.columns_installed or range(arena.columns))
    columns = np.zeros((header.frames, header.height, arena.columns, 20), np.uint8)
    places = installed if header.columns < arena.columns else slice(None)
    columns[:, :, places] = pattern.pixels.reshape(header.frames, header.height, -1, 20)
    mask = sum(1 << row * arena.columns + at for row in range(arena.rows) for at in installed)
    whole = replace(header, columns=arena.columns, mask=mask, has_crc=True, masked_only=False)
    pixels = columns.reshape(header.frames, header.height, -1)
    return _file_bytes(Pattern(whole, pixels, pattern.brightness))


def dark_pattern(arena: Arena) -> bytes:
    """One dark frame, to fill an id that nothing uses."""
    panel = arena.facts.panel_pixels
    dark = [[False] * arena.installed * panel] * arena.rows * panel
    return encode_pattern(dark, arena.generation)


def stand_in_pattern(arena: Arena, name: str = "", levels: int = 2) -> bytes:
    """A bar that moves one pixel a frame, once round the arena. Its width depends on `name`."""
    import numpy as np

    panel = arena.facts.panel_pixels
    x = np.arange(arena.installed * panel)
    bar = (x - x[:, None]) % len(x) < 2 + zlib.crc32(name.encode()) % (panel - 2)
    pixels = np.broadcast_to(bar[:, None], (len(x), arena.rows * panel, len(x)))
    return encode_pattern(pixels * np.uint8(levels - 1), arena.generation, levels)


def _file_bytes(pattern: Pattern) -> bytes:
    from rigbus.arena import pattern_frames

    stored = pattern_frames.encode(pattern.header, pattern.pixels, pattern.brightness)
    return pack_header(pattern.header) + stored.tobytes()


def _checked_frames(source: Source, name: str | None) -> tuple[PatternHeader, Bytes]:
    import numpy as np

    from rigbus.arena import pattern_frames

    with _naming_faults(source, name):
        data = source if isinstance(source, bytes) else Path(source).read_bytes()
        header = parse_header(data[:LONGEST_HEADER], len(data))
        stored = np.frombuffer(data, np.uint8, offset=header.header_size).reshape(header.frames, -1)
        if damaged := pattern_frames.damaged_frames(header, stored):
            raise ValueError(f"is damaged in {len(damaged)} of its frames, first in {damaged[0]}")
    return header, stored


@contextmanager
def _naming_faults(source: Source, name: str | None) -> Iterator[None]:
    name = name or ("the pattern" if isinstance(source, bytes) else os.fspath(source))
    try:
        yield
    except OSError as error:
        raise InputError(f"{name} cannot be read ({error.strerror}); check its path") from None
    except ValueError as fault:
        raise InputError(f"{name} {fault}; copy it again, or make it anew") from None
