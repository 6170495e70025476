"""Laying out the SD card of a G4.1 controller, so that both firmwares number its patterns alike.

SLIM numbers files by name and QP by the order of their directory entries. So every id up to the
highest gets a file, and they are written in order, with no temporary ones in between.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from rigbus.arena.geometry import Arena
from rigbus.arena.patterns import check_pattern, dark_pattern, verify_pattern
from rigbus.errors import InputError, RigbusError

_FOLDER, _TEXT_MANIFEST, _BINARY_MANIFEST = "patterns", "MANIFEST.txt", "MANIFEST.bin"
_HIGHEST_ID = 9999


@dataclass(frozen=True)
class CardFile:
    """A pattern to be put on the card, and where it came from."""

    origin: str
    data: bytes


def write_card(root: Path, arena: Arena, patterns: Mapping[int, CardFile]) -> dict[str, str]:
    """Write patterns by id, and return where each file came from. Overwrites nothing."""
    if taken := [n for n in (_FOLDER, _TEXT_MANIFEST, _BINARY_MANIFEST) if (root / n).exists()]:
        raise InputError(
            f"{root / taken[0]} exists already; format the card, since even deleted files can "
            "shift the ids, or give an empty folder"
        )
    files = _numbered(arena, patterns)
    (root / _FOLDER).mkdir(parents=True)
    for name, file in files.items():
        path = root / _FOLDER / name
        path.write_bytes(file.data)
        if path.read_bytes() != file.data:
            raise RigbusError(f"{path} does not read back as it was written; use another card")
    origins = {name: file.origin for name, file in files.items()}
    _write_manifests(root, origins)
    return origins


def _numbered(arena: Arena, patterns: Mapping[int, CardFile]) -> dict[str, CardFile]:
    if max(patterns) > _HIGHEST_ID:
        raise InputError(f"a card's ids end at {_HIGHEST_ID}, not {max(patterns)}; use a lower one")
    for file in patterns.values():
        check_pattern(verify_pattern(file.data, file.origin), arena, file.origin)
    filler = CardFile("(a dark frame, for an unused id)", dark_pattern(arena))
    ids = range(1, max(patterns) + 1)
    return {f"pat{number:04}.pat": patterns.get(number, filler) for number in ids}


def _write_manifests(root: Path, origins: Mapping[str, str]) -> None:
    now = datetime.now()
    lines = [
        f"Timestamp: {now.isoformat(timespec='seconds')}",
        f"SD Drive: {root.absolute().drive or root.absolute()}",
        f"Pattern Count: {len(origins)}",
        "",
        "Mapping:",
        *(f"{name} <- {origin}" for name, origin in origins.items()),
    ]
    (root / _BINARY_MANIFEST).write_bytes(struct.pack("<HI", len(origins), int(now.timestamp())))
    (root / _TEXT_MANIFEST).write_bytes("".join(f"{line}\r\n" for line in lines).encode())
