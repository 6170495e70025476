"""Reading a file of samples: one row or one column of text, or a NumPy `.npy` file."""

import re
from pathlib import Path

import numpy as np

from rigbus.errors import InputError
from rigbus.waveforms.render import Floats

_SEPARATORS = re.compile(r"[\s,;]+")


def read_values(path: Path) -> Floats:
    """A file's numbers. Raises InputError, naming the line, if they are not one list."""
    try:
        values = _from_npy(path) if path.suffix.lower() == ".npy" else _from_text(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check it") from None
    if not (len(values) and np.isfinite(values).all()):
        raise InputError(f"{path} is empty, or has a value that is not finite; mend it")
    return values


def _from_npy(path: Path) -> Floats:
    try:
        array = np.load(path, allow_pickle=False)
    except (ValueError, EOFError):
        array = None
    is_numbers = isinstance(array, np.ndarray) and array.dtype.kind in "biuf"
    if not is_numbers or np.squeeze(array).ndim > 1:
        raise InputError(f"{path} is not one row or column of numbers; save it again")
    return np.asarray(array, np.float64).ravel()


def _from_text(path: Path) -> Floats:
    data = path.read_bytes()
    is_wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    lines = data.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines()
    rows = [(n, line.strip(" \t,;")) for n, line in enumerate(lines, 1) if line.strip(" \t,;")]
    values: list[float] = []
    for number, line in rows:
        cells = _SEPARATORS.split(line)
        if len(cells) > 1 and len(rows) > 1:
            raise InputError(
                f"{path}:{number} has {len(cells)} columns; keep one row or one column, "
                "with a decimal point"
            )
        try:
            values += (float(cell.strip('"')) for cell in cells)
        except ValueError:
            raise InputError(f"{path}:{number} is not all numbers; remove any heading") from None
    return np.array(values)
