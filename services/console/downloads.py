"""The downloads that the console offers of a run: each export format, and its whole folder."""

from dataclasses import dataclass

from rigbus.recording.export_formats import FORMATS, ExportFormat

WHOLE_RUN = "zip"


@dataclass(frozen=True)
class DownloadButton:
    """One of the page's download buttons."""

    to: str
    label: str
    about: str


def _download(row: ExportFormat) -> DownloadButton:
    about = f"{row.folder_of}, zipped" if row.folder_of else f"one .{row.name} file"
    return DownloadButton(row.name, row.label, about)


DOWNLOADS = (
    *map(_download, sorted(FORMATS.values(), key=lambda row: row.button)),
    DownloadButton(WHOLE_RUN, "Whole run", "its folder, zipped"),
)

DOWNLOAD_NAMES = (
    *sorted(FORMATS, key=lambda name: (bool(FORMATS[name].folder_of), FORMATS[name].button)),
    WHOLE_RUN,
)
"""The values that the API takes for `to`, with the single files before the zipped ones."""
