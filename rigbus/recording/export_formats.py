"""The table of export formats, which the exporter, the command line and the console all read.

It is outside the `export` package, which is slow to import. A format needs a row here, and a
module `export/<name>_format.py` that has `write(job, target)`.
"""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class ExportFormat:
    """The facts about one format that a run can be exported to."""

    name: str
    """The value of `--to`, and the suffix of a single file."""
    label: str
    """The title of its button in the console."""
    button: int
    """Where that button comes among the others, from 1."""
    folder_of: str | None = None
    """What its files are called, if it always writes a folder of them, which the console zips."""
    extra: str | None = None
    """The package's extra that installs what its module imports."""


_ROWS = (
    ExportFormat("nwb", "NWB", button=3, extra="nwb"),
    ExportFormat("mat", "MATLAB", button=1),
    ExportFormat("csv", "Spreadsheets", button=2, folder_of="CSV files"),
)

FORMATS: Mapping[str, ExportFormat] = {row.name: row for row in _ROWS}
