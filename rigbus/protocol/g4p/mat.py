"""MATLAB level 5 files as the G4 Designer saves them, read into plain Python values.

A struct becomes a dict, text a str, a number a float, anything empty None, and every other array
a list of rows. A character matrix is a column of strs. What has no such form is `...`: an object,
complex numbers, or numbers or text in over two dimensions.

SciPy's reader is not used because one damaged byte can crash its process.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rigbus.errors import InputError

MAX_BYTES = 64 << 20
"""Of a file, and of each variable once unpacked."""

_HEADER_BYTES = 128
_LEVEL_5, _HDF5 = b"\0\1IM", b"\0\2IM"

# The types of elements.
_UINT32, _MATRIX, _COMPRESSED = 6, 14, 15
_NUMBERS = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i", 6: "I", 7: "f", 9: "d", 12: "q", 13: "Q"}
_ENCODINGS = {2: "latin-1", 4: "utf-16-le", 16: "utf-8", 17: "utf-16-le", 18: "utf-32-le"}

# The classes of matrices.
_CELL, _STRUCT, _TEXT, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x08

Element = tuple[int, memoryview]


def read_struct(path: Path, variable: str) -> dict[str, Any]:
    """Read one struct variable of a MATLAB file, or raise InputError."""
    remedy = "copy it again, or save it anew from the Designer"
    found = read_variables(path, remedy, variable).get(variable)
    if not isinstance(found, dict):
        raise InputError(f"{path.name} holds no struct '{variable}'; {remedy}")
    return found


def read_variables(path: Path, remedy: str, only: str | None = None) -> dict[str, Any]:
    """Read a MATLAB file's variables, or just one. `remedy` is for a damaged file."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path.name} cannot be read ({error.strerror}); check its path") from None
    mark = data[_HEADER_BYTES - len(_LEVEL_5) : _HEADER_BYTES]
    if mark == _HDF5 or data.startswith(b"MATLAB 7.3"):
        arguments = ", ".join(f"'{each}'" for each in (path.name, only, "-v7") if each)
        raise InputError(
            f"{path.name} is a MAT 7.3 file, which rigbus does not read; in MATLAB, load it with "
            f"'-mat', then save({arguments})"
        )
    if mark != _LEVEL_5:
        raise InputError(f"{path.name} is damaged, or is not a MAT file; {remedy}")
    try:
        return dict(_variables(_within_limit(data)[_HEADER_BYTES:], only))
    except (ValueError, LookupError, RecursionError, struct.error, zlib.error):
        raise InputError(f"{path.name} is damaged; {remedy}") from None


def _within_limit(data: bytes) -> memoryview:
    if len(data) > MAX_BYTES:
        raise InputError(f"it holds more than {MAX_BYTES >> 20} MB, so it is no experiment's file")
    return memoryview(data)


def _variables(data: memoryview, only: str | None) -> Iterator[tuple[str, Any]]:
    for kind, body in _elements(data):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            unpacked = _within_limit(stream.decompress(body, MAX_BYTES + 1))
            if not stream.eof:
                raise ValueError("it ends before its checksum")
            ((kind, body),) = _elements(unpacked)
        name = str(list(_elements(body))[2][1], "latin-1") if kind == _MATRIX else ""
        if name and only in (None, name):
            yield name, _matrix(kind, body)
            if only:
                return


def _elements(data: memoryview) -> Iterator[Element]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from("<II", data, position)
        if kind >> 16:  # up to four bytes share the tag's eight
            kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        else:
            start = position + 8
            end = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(end, len(data)):
            raise ValueError("an element ends early")
        yield kind, data[start : start + size]
        position = end


def _numbers(kind: int, body: memoryview) -> list[Any]:
    return [number for (number,) in struct.iter_unpack(f"<{_NUMBERS[kind]}", body)]


def _matrix(kind: int, body: memoryview) -> Any:
    if kind != _MATRIX:
        raise ValueError("a matrix was expected")
    if not body:
        return None
    (_, flags), (_, dimensions), _, *parts = _elements(body)
    matrix_class = flags[0]
    if matrix_class not in (_CELL, _STRUCT, _TEXT, *_NUMERIC) or flags[1] & _COMPLEX:
        return ...
    shape = _numbers(_UINT32, dimensions)
    if 0 in shape:
        return None
    if len(shape) > 2 and matrix_class not in (_CELL, _STRUCT):
        return ...
    if matrix_class == _TEXT:
        return _text(str(parts[0][1], _ENCODINGS[parts[0][0]]), shape)
    if matrix_class == _STRUCT:
        return _first_struct(*parts)
    if matrix_class == _CELL:
        items = [_matrix(*part) for part in parts]
    else:
        items = [float(number) for number in _numbers(*parts[0])]
    rows = shape[0]
    if len(items) != math.prod(shape):
        raise ValueError("a matrix does not have its shape")
    if len(items) == 1 and matrix_class != _CELL:
        return items[0]
    return [items[row::rows] for row in range(rows)]


def _text(characters: str, shape: list[int]) -> str | list[list[str]] | None:
    if 1 in shape:
        return characters or None
    # It is stored column by column, with its shorter rows padded by spaces.
    return [
        [characters[row :: shape[0]].rstrip(" ")] for row in range(min(shape[0], len(characters)))
    ]


def _first_struct(*parts: Element) -> dict[str, Any]:
    (_, width_field), (_, names), *fields = parts
    (width,) = _numbers(_UINT32, width_field)
    padded = (bytes(names[start : start + width]) for start in range(0, len(names), width or 1))
    return {name.partition(b"\0")[0].decode(): _matrix(*fields[n]) for n, name in enumerate(padded)}
