"""Exports a run to one of the formats in `export_formats.py`.

Each format's module has `write(job, target)`. It writes beside the destination, and its files
take their names only when all are whole.
"""

import importlib
import os
import tempfile
from pathlib import Path

from rigbus.errors import InputError, RigbusError
from rigbus.files import move_file, write_fault
from rigbus.recording.export.job import ExportJob, Progress
from rigbus.recording.export_formats import FORMATS
from rigbus.recording.folder import refuse_inside_record
from rigbus.recording.reader import open_run


def export(
    folder: str | os.PathLike[str],
    to: str,
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    plain_text: bool = False,
    layout: str | None = None,
    home: Path | None = None,
    progress: Progress | None = None,
) -> list[str]:
    """Write a run in another format, and return its caveats, which the export states too.

    `progress` is told the share that is done, and what is being written. If a log of the G4 Host
    cannot be read, the rest is written and RigbusError is raised. `ExportJob` explains the rest.
    """
    if to not in FORMATS:
        raise InputError(f"there is no format '{to}'; use one of: {', '.join(FORMATS)}")
    if layout is not None and (to, layout.lower()) != ("csv", "stimcontrol"):
        raise InputError("the only --layout is `stimcontrol`, which goes with --to csv")
    module = "stimcontrol_layout" if layout else f"{to}_format"
    run, destination = open_run(folder), Path(out).resolve()
    refuse_inside_record(run.folder, destination)
    try:
        writer = importlib.import_module(f"{__name__}.{module}")
    except ModuleNotFoundError as error:
        extra = FORMATS[to].extra
        package = f"rigbus[{extra}]" if extra else "rigbus"
        raise InputError(
            f"export to {to} needs {error.name}; run `pip install '{package}'`"
        ) from None
    job = ExportJob(run, (home or destination.parent).resolve(), progress, plain_text)
    if destination.is_file() and not overwrite:
        raise _taken(destination)
    try:
        destination.parent.mkdir(parents=True, exist_ok=True)
        beside = tempfile.TemporaryDirectory(
            prefix=".export-", dir=destination.parent, ignore_cleanup_errors=True
        )
    except OSError as error:
        raise InputError(
            f"{destination} cannot be written: {write_fault(error)}, or choose another --out"
        ) from None
    with beside as staging:
        try:
            writer.write(job, Path(staging, destination.name))
            _put_in_place(Path(staging), destination.parent, overwrite)
        except OSError as error:
            raise RigbusError(
                f"{destination} could not be written: {write_fault(error)}, or choose another --out"
            ) from None
    if run.host.unreadable:
        raise RigbusError(
            f"{destination} was written, but lacks data: {'; '.join(run.host.unreadable)}. "
            "Restore the log from a backup, and export again with --overwrite."
        )
    return job.caveats


def _put_in_place(staging: Path, folder: Path, overwrite: bool) -> None:
    files = (path for path in staging.rglob("*") if path.is_file())
    targets = {path: folder / path.relative_to(staging) for path in files}
    for target in targets.values():
        if target.is_dir():
            raise InputError(f"{target} is a folder. Name a file with --out.")
        if target.parent.is_file():
            raise InputError(f"{target.parent} is a file. Name a folder with --out.")
        if target.exists() and not overwrite:
            raise _taken(target)
    for path, target in targets.items():
        target.parent.mkdir(exist_ok=True)
        move_file(path, target)


def _taken(path: Path) -> InputError:
    return InputError(f"{path} exists. Choose another name with --out, or add --overwrite.")
