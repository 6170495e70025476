"""The headers of pattern files: bytes to `PatternHeader` and back, without NumPy.

Several layouts share the suffix .pat, and some share a version number, so a header is only
accepted together with the file size that it implies. Faults are ValueErrors that finish the
sentence "the file ...".
"""

import struct
from dataclasses import dataclass, replace

from rigbus.arena.generations import GENERATIONS, Generation, driven_generations
from rigbus.words import counted

G6_MAGIC = b"G6PT"
G6_MOST_PANELS = 48
LONGEST_HEADER = 18
G6_LEVELS = {1: 2, 2: 16}
"""Grey levels by the code that G6 files and replies use."""

_G4 = struct.Struct("<HHBBB")
_G6_VERSION_1 = struct.Struct("<4sBBHBBx6s")
_G6_VERSION_2 = struct.Struct("<4s2sHBBB6s")


@dataclass(frozen=True)
class PatternHeader:
    """What a pattern file's header says, and the sizes that follow from it."""

    generation: Generation
    """G4 and G4.1 files are interchangeable; one that does not say which is 'G4'."""
    levels: int
    """2 or 16."""
    rows: int
    columns: int
    frames_x: int
    frames_y: int = 1
    version: int = 1
    arena_id: int = 0
    mask: int = 0
    """G6: bit `row * columns + column` is set for each installed panel."""
    has_crc: bool = False
    """G6: the layout with checksums, which is the only one that the controller plays."""
    masked_only: bool = False
    """G6: frames leave out the panels that are not in the mask."""

    @property
    def panel_pixels(self) -> int:
        return GENERATIONS[self.generation].panel_pixels

    @property
    def has_panel_blocks(self) -> bool:
        """Whether the file has the format that G6 brought in, with a block for each panel."""
        return GENERATIONS[self.generation].pattern_format == "panels"

    @property
    def frames(self) -> int:
        return self.frames_x * self.frames_y

    @property
    def height(self) -> int:
        return self.rows * self.panel_pixels

    @property
    def width(self) -> int:
        return self.columns * self.panel_pixels

    @property
    def stored_panels(self) -> list[int]:
        """The panels of a frame in stored order, each as `row * columns + column`."""
        panels = range(self.rows * self.columns)
        return [panel for panel in panels if not self.masked_only or self.mask >> panel & 1]

    @property
    def header_size(self) -> int:
        return 16 + self.version if self.has_panel_blocks else _G4.size

    @property
    def frame_size(self) -> int:
        if self.has_panel_blocks:
            block = 53 if self.levels == 2 else 203
            return 4 + len(self.stored_panels) * block + 2 * self.has_crc
        return 4 * self.rows * (1 + (9 if self.levels == 2 else 33) * self.columns)

    @property
    def file_size(self) -> int:
        return self.header_size + self.frames * self.frame_size


def parse_header(start: bytes, file_size: int) -> PatternHeader:
    """Parse a pattern's header from its file's first bytes and size."""
    has_magic = start.startswith(G6_MAGIC)
    if len(start) < (LONGEST_HEADER if has_magic else _G4.size):
        raise ValueError(f"has only {file_size} bytes, too few for a pattern")
    readings = _g6_readings(start) if has_magic else _g4_readings(start)
    likeliest = readings[0]
    if likeliest.levels not in (2, 16) or not likeliest.rows * likeliest.columns:
        raise ValueError(f"does not begin like a {driven_generations()} pattern")
    if not likeliest.frames:
        raise ValueError("has no frames")
    for header in readings:
        if header.file_size == file_size:
            if header.has_crc and crc8(start[:17]) != start[17]:
                raise ValueError("has a damaged header (its checksum is wrong)")
            return header
    raise ValueError(
        f"is {'truncated' if file_size < likeliest.file_size else 'too long'}: its header "
        f"promises {counted(likeliest.frames, 'frame')} in {likeliest.file_size} bytes, "
        f"but it has {file_size}"
    )


def _g4_readings(start: bytes) -> list[PatternHeader]:
    frames_x, frames_y, levels, rows, columns = _G4.unpack_from(start)
    first = PatternHeader("G4", levels, rows, columns, frames_x, frames_y)
    if start[2] < 0x80:
        return [first]
    generation: Generation = "G4.1" if start[2] >> 4 & 7 == 3 else "G4"
    return [replace(first, generation=generation, frames_y=1, version=2, arena_id=start[3]), first]


def _g6_readings(start: bytes) -> list[PatternHeader]:
    if start[4] == 1:
        _, version, depth, frames, rows, columns, mask = _G6_VERSION_1.unpack_from(start)
        arena_id = 0
    elif start[4] >> 4 == 2:
        _, ids, frames, rows, columns, depth, mask = _G6_VERSION_2.unpack_from(start)
        version, arena_id = 2, int.from_bytes(ids, "big") >> 6 & 0x3F
    else:
        raise ValueError(f"is a G6 pattern of an unknown version (byte 4 is {start[4]:#04x})")
    if rows * columns > G6_MOST_PANELS:
        raise ValueError(f"claims {rows} x {columns} panels, more than G6's {G6_MOST_PANELS}")
    plain = PatternHeader(
        "G6", G6_LEVELS.get(depth, 0), rows, columns, frames, 1, version, arena_id
    )
    plain = replace(plain, mask=int.from_bytes(mask, "little"))
    layouts = [replace(plain, has_crc=True), plain] if version == 2 else [plain]
    masked = [replace(layout, masked_only=True) for layout in layouts]
    return layouts + [layout for layout in masked if layout.stored_panels]


def pack_header(header: PatternHeader) -> bytes:
    """The header in the form that every controller takes: G4 version 1, or G6 with checksums."""
    if not header.has_panel_blocks:
        shape = header.levels, header.rows, header.columns
        return _G4.pack(header.frames_x, header.frames_y, *shape)
    ids = (2 << 12 | header.arena_id << 6).to_bytes(2, "big")
    depth, mask = 1 if header.levels == 2 else 2, header.mask.to_bytes(6, "little")
    body = _G6_VERSION_2.pack(
        G6_MAGIC, ids, header.frames, header.rows, header.columns, depth, mask
    )
    return body + bytes([crc8(body)])


def crc8(data: bytes) -> int:
    """The CRC-8/AUTOSAR checksum of some bytes."""
    crc = 0xFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ (0x2F if crc & 0x80 else 0)) & 0xFF
    return crc ^ 0xFF
