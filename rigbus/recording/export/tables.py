"""Rows of plain data as columns of one type each, and names that a format can take."""

import json
import re
from array import array
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Column = NDArray[Any] | list[str]
"""Integers if every row has one; else floats, with NaN for none; else text, with '' for none."""
Table = dict[str, Column]

_MOST_SPREAD = 64


def table_of(rows: Iterable[Mapping[str, Any]], without: Collection[str] = ()) -> Table:
    columns: dict[str, _Cells] = {}
    count = 0
    for count, row in enumerate(rows, 1):
        for name, value in _spread(row):
            if name not in without:
                cells = columns.get(name) or columns.setdefault(name, _Cells())
                if value is not None:
                    cells.add(count - 1, value)
    return {name: cells.column(count) for name, cells in columns.items()}


def _spread(row: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A row's cells, with a short list of numbers spread over `name_1`, `name_2` and so on."""
    for name, value in row.items():
        short = isinstance(value, list) and 0 < len(value) <= _MOST_SPREAD
        if short and all(isinstance(item, int | float) for item in value):
            yield from ((f"{name}_{place}", item) for place, item in enumerate(value, 1))
        else:
            yield name, value


class _Cells:
    """The values of one column, as they are gathered.

    Numbers are kept packed, because an hour of tracking has ten million.
    """

    def __init__(self) -> None:
        self._rows = array("I")
        self._values: Any = array("q")

    def add(self, row: int, value: Any) -> None:
        self._rows.append(row)
        try:
            self._values.append(value)
        except (TypeError, OverflowError):
            self._values = array("d", self._values) if isinstance(value, float) else [*self._values]
            self._values.append(value)

    def column(self, count: int) -> Column:
        if isinstance(self._values, list):
            texts = [""] * count
            for row, value in zip(self._rows, self._values, strict=True):
                texts[row] = as_text(value)
            return texts
        if len(self._rows) == count:
            return np.asarray(self._values)
        numbers = np.full(count, np.nan)
        numbers[np.asarray(self._rows)] = self._values
        return numbers


def as_text(value: Any) -> str:
    """A value as the text of a cell.

    Lists and maps become JSON. Bytes stay in the recording: only their count is given.
    """
    if isinstance(value, bytes):
        return f"{len(value)} bytes"
    if isinstance(value, str):
        return value.replace("\0", "\N{REPLACEMENT CHARACTER}")  # HDF5's strings cannot hold it.
    return json.dumps(value, default=as_text, ensure_ascii=False)


class Identifiers:
    """Gives out identifiers that suit MATLAB, HDF5 and any file system, each of them once."""

    _LONGEST = 58

    def __init__(self, *reserved: str) -> None:
        self._taken = {name.lower() for name in reserved}

    def __call__(self, wanted: str) -> str:
        stem = re.sub(r"\W", "_", wanted, flags=re.ASCII)[: self._LONGEST]
        name = stem = stem if stem[:1].isalpha() else f"x{stem}"
        number = 1
        while name.lower() in self._taken:
            number += 1
            name = f"{stem}_{number}"
        self._taken.add(name.lower())
        return name
