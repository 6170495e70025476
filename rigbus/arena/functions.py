"""The G4 Host's function files: positions (.pfn) and analog outputs (.afn).

Both are a 512-byte header and 16-bit samples. A position is a 0-based frame. Samples are held in
a standard `array`, so that checking a protocol needs no NumPy.
"""

from __future__ import annotations

import os
import struct
import sys
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rigbus.errors import InputError
from rigbus.files import write_for_script

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

FUNCTION_KINDS = {".pfn": "a position function", ".afn": "an analog function"}
MOST_VOLTS = 10
AO_RATE_HZ = 1000
POSITION_RATE_HZ = {2: 1000, 16: 500}
"""A position function steps at each refresh, whose rate follows the pattern's grey levels."""

_HEADER = struct.Struct("<I256p252x")
_LOWEST, _HIGHEST = -32768, 32767


@dataclass(frozen=True)
class Function:
    """The contents of a position or analog function file."""

    name: str
    """The name inside the file, which need not be the file's own."""
    samples: Sequence[int]
    suffix: str = ""
    """That of its file, which alone tells frames from volts."""

    @property
    def values(self) -> NDArray[Any]:
        """The frames of a position function, or the volts of an analog one."""
        import numpy as np

        samples = np.asarray(self.samples, np.int64)
        if _known(self.suffix) == ".pfn":
            return samples
        return (samples - _LOWEST) / (_HIGHEST - _LOWEST) * 2 * MOST_VOLTS - MOST_VOLTS


def read_function(source: str | os.PathLike[str] | bytes, name: str | None = None) -> Function:
    """Read a .pfn or .afn file. `name` is what errors call it."""
    source = source if isinstance(source, bytes) else Path(source)
    name = name or ("the function" if isinstance(source, bytes) else str(source))
    try:
        data = source if isinstance(source, bytes) else source.read_bytes()
    except OSError as error:
        raise InputError(f"{name} cannot be read ({error.strerror}); check its path") from None
    remedy = "copy it again, or make it anew"
    held = len(data) - _HEADER.size
    if held < 2:
        raise InputError(f"{name} has only {len(data)} bytes, too few for a function; {remedy}")
    promised, stored_name = _HEADER.unpack_from(data)
    if promised != held or held % 2:
        raise InputError(
            f"{name} is truncated or is not a function: its header promises {promised} bytes "
            f"of samples, but it has {held}; {remedy}"
        )
    samples = _little_endian(array("h", data[_HEADER.size :]))
    return Function(stored_name.decode("latin-1"), samples, Path(name).suffix.lower())


def write_function(path: str | os.PathLike[str], values: ArrayLike) -> None:
    """Write frames as a .pfn file or volts as an .afn file, replacing any that is there."""
    write_for_script(Path(path), function_bytes(values, Path(path)))


def function_bytes(values: ArrayLike, path: Path) -> bytes:
    """The bytes that `write_function` writes. No frame is rounded, and no level is clipped."""
    import numpy as np

    suffix = _known(path.suffix.lower())
    try:
        given = np.asarray(values)
    except ValueError:
        given = np.asarray(None)
    if given.dtype.kind not in "biuf" or given.size not in given.shape:
        raise InputError(f"the values of {path.name} must be one row or one column of numbers")
    samples = given = given.astype(np.float64).ravel()
    if suffix == ".pfn":
        fits = (given >= 0) & (given <= _HIGHEST) & (given == np.floor(given))
        wanted = f"whole frame numbers from 0 to {_HIGHEST}; shift and round them"
    else:
        fits = np.abs(given) <= MOST_VOLTS
        wanted = f"volts from -{MOST_VOLTS} to {MOST_VOLTS}; scale them"
        # Halves go away from zero, as in the labs' writer. The first rounding settles near misses.
        exact = np.round(
            (given + MOST_VOLTS) / (2 * MOST_VOLTS) * (_HIGHEST - _LOWEST) + _LOWEST, 6
        )
        samples = np.copysign(np.floor(np.abs(exact) + 0.5), exact)
    if not fits.all():
        first = int(np.argmin(fits))
        raise InputError(f"value {first + 1} is {given[first]:g}, but {path.name} takes {wanted}")
    return encode_function(samples.astype(np.int16).tolist(), path.stem)


def _known(suffix: str) -> str:
    if suffix not in FUNCTION_KINDS:
        raise InputError("a function's file must end in .pfn for frames, or in .afn for volts")
    return suffix


def encode_function(samples: Iterable[int], name: str) -> bytes:
    """The bytes of a .pfn or .afn file. The Host's own are named like 'fun0001' and 'ao0001'."""
    try:
        data = _little_endian(array("h", list(samples))).tobytes()
    except (OverflowError, TypeError):
        raise InputError(
            f"the samples of {name} must be whole numbers from {_LOWEST} to {_HIGHEST}"
        ) from None
    if not data:
        raise InputError(f"{name} has no samples; give it at least one")
    return _HEADER.pack(len(data), name.encode("ascii", "replace")) + data


def check_positions(function: Function, frames: int, name: str, pattern: str) -> None:
    """Check that a position function stays within a pattern's frames, or raise InputError."""
    lowest, highest = min(function.samples), max(function.samples)
    if lowest < 0:
        raise InputError(
            f"{name} has negative frames: it runs from {lowest} to {highest}, and what the G4 Host "
            "shows below 0 is not known. The file counts from 0 where MATLAB counts from 1, so "
            f"make the function again with values from 1 to {frames}, the frames of {pattern}"
        )
    if highest >= frames:
        raise InputError(
            f"{name} points at frames {lowest} to {highest}, but {pattern} has frames 0 to "
            f"{frames - 1}; use the pattern that the function was made for"
        )


def _little_endian(samples: array[int]) -> array[int]:
    if sys.byteorder == "big":
        samples.byteswap()
    return samples
