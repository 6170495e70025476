"""Exports a run as CSV: the trial table, the run's facts, and a file for each stream.

They go into a folder. If the target ends in `.csv` it is the trial table, and the others stand
beside it under its name.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rigbus.recording.export.job import ExportJob
from rigbus.recording.export.tables import Column, Identifiers, Table, table_of
from rigbus.recording.series import Floats, Series

Characters = NDArray[np.uint8]
"""A row of ASCII for each cell, padded anywhere with zeros."""

_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_NUMBER_OR_DATE = re.compile(r"\s*[\d.][\d\s.,:/eE%+-]*")
_SHOWN_AS_WRITTEN = re.compile(r"(0|[1-9]\d{0,10})(\.\d*[1-9])?")
_TABLE_ROWS = 10_000


def write(job: ExportJob, target: Path) -> None:
    names, plain = Identifiers("trials", "run"), job.plain_text
    if target.suffix.lower() == ".csv":
        folder, prefix, trials = target.parent, f"{target.stem}_", target
    else:
        folder, prefix, trials = target, "", target / "trials.csv"
        folder.mkdir()
    write_table(trials, job.trials(), plain)
    for stream in job.tabled:
        write_table(folder / f"{prefix}{names(stream)}.csv", job.table(stream), plain)
    for stream in job.sampled:
        path = folder / f"{prefix}{names(stream)}.csv"
        _write_samples(path, job.channels(stream), job.pieces(stream), plain)
    write_table(folder / f"{prefix}run.csv", table_of([job.facts()]), plain)


def write_table(path: Path, table: Table, plain: bool = False) -> None:
    texts = (
        text
        for column in [list(table), *table.values()]
        if isinstance(column, list)
        for text in column
    )
    with path.open("w", encoding=_encoding(texts, plain), newline="") as file:
        writer = csv.writer(file)
        writer.writerow(_cells(list(table), plain))
        for first in range(0, max(map(len, table.values()), default=0), _TABLE_ROWS):
            columns = (
                _cells(column[first : first + _TABLE_ROWS], plain) for column in table.values()
            )
            writer.writerows(zip(*columns, strict=True))


def _cells(column: Column, plain: bool) -> list[str]:
    if isinstance(column, list):
        return column if plain else [_kept_as_text(text) for text in column]
    return ["" if n != n else repr(n).removesuffix(".0") for n in column.tolist()]


def _kept_as_text(text: str) -> str:
    """Add an apostrophe to text that a spreadsheet would run, or alter, as 12:12 to a time."""
    altered = _NUMBER_OR_DATE.fullmatch(text) and not _SHOWN_AS_WRITTEN.fullmatch(text)
    return f"'{text}" if altered or _FORMULA.match(text) else text


def _encoding(texts: Iterable[str], plain: bool) -> str:
    """The encoding for a file: UTF-8, with a byte-order mark if a spreadsheet would need one.

    Excel needs a byte-order mark to read UTF-8. Other readers do better without.
    """
    return "utf-8" if plain or all(text.isascii() for text in texts) else "utf-8-sig"


def _write_samples(
    path: Path, channels: Sequence[str], pieces: Iterable[Series], plain: bool = False
) -> None:
    """Write a stream of samples as a CSV file.

    It formats by array, since the `csv` module needs a minute for an hour's samples.
    """
    header = io.StringIO()
    csv.writer(header).writerow(_cells(["time_s", *channels], plain))
    with path.open("wb") as file:
        file.write(header.getvalue().encode(_encoding(channels, plain)))
        for piece in pieces:
            file.write(sample_rows(piece.time_s, piece.with_channels(channels)))


def sample_rows(time_s: Floats, values: Floats) -> bytes:
    cells = [_times(time_s)]
    for column in values.T:
        cells += [_constant(b",", len(time_s)), _numbers(column)]
    return np.hstack([*cells, _constant(b"\r\n", len(time_s))]).tobytes().translate(None, b"\0")


def _times(time_s: Floats) -> Characters:
    """Format times to the microsecond."""
    seconds, micro = np.divmod(np.rint(np.abs(time_s) * 1e6).astype(np.int64), 1_000_000)
    sign = np.where(time_s <= -5e-7, ord("-"), 0).astype(np.uint8)
    digits = micro.astype(np.uint32)[:, None] // 10 ** np.arange(5, -1, -1, dtype=np.uint32) % 10
    fraction = digits.astype(np.uint8) + ord("0")
    return np.hstack([sign[:, None], _numbers(seconds), _constant(b".", len(time_s)), fraction])


def _numbers(values: NDArray[Any]) -> Characters:
    """Format numbers exactly. A converter has few levels, so each is formatted once."""
    levels, places = np.unique(values, return_inverse=True)
    texts = np.array(["" if level != level else repr(level) for level in levels.tolist()], "S")
    return texts[places].view(np.uint8).reshape(len(values), -1)


def _constant(text: bytes, rows: int) -> Characters:
    return np.broadcast_to(np.frombuffer(text, np.uint8), (rows, len(text)))
