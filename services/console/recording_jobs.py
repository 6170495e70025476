"""The jobs for `JobRunner` that read a whole recording."""

import contextlib
import shutil
import zipfile
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rigbus.errors import InputError
from rigbus.files import safe_name
from rigbus.recording.amendments import read_amended
from rigbus.recording.export_formats import FORMATS

from .downloads import WHOLE_RUN

Progress = Callable[[float], object]

_SHARE_BEFORE_PACKING = 0.8


def summary(folder: str) -> dict[str, Any]:
    """Summarise a run as `rigbus show --json` does, with counts in place of long lists."""
    from rigbus.recording.summary import summarise, timing_in_words

    whole = summarise(folder)
    outcomes = Counter(trial["outcome"] for trial in whole.pop("trials"))
    timing = timing_in_words(whole["worst_timing"])
    return whole | {"outcomes": outcomes, "timing": timing, "files": len(whole["files"])}


def report(folder: str) -> str:
    from rigbus.recording.report import report_html

    return report_html(folder).encode(errors="replace").decode()


def export(folder: str, to: str, out: str, progress: Progress) -> str:
    """Make one file in the folder `out`, and return its name. `zip` is the run as it is."""
    from rigbus.recording.export import export as export_run

    run = Path(folder)
    manifest, _ = read_amended(run)
    parts = manifest.started[:10], manifest.metadata.get("fly_name"), run.name
    stem = Path(out, safe_name("_".join(str(part) for part in parts if part)))
    stem.parent.mkdir(parents=True)
    if to == WHOLE_RUN:
        if not manifest.closed:
            raise InputError("this run is not closed; wait for its end, or choose another format")
        return _pack(_files_in(run), Path(f"{stem}.zip"), progress)
    is_folder, first = FORMATS[to].folder_of, _SHARE_BEFORE_PACKING
    made = Path(f"{stem}_{to}" if is_folder else f"{stem}.{to}")
    # Links are written as from the run's folder, whose layout the zip then keeps.
    export_run(run, to, made, home=run, progress=lambda done, _: progress(round(done * first, 2)))
    if is_folder:
        files = _files_in(made)
    elif linked := _linked(made):
        files = {made.name: made} | {link: run / link for link in linked}
    else:
        return made.name
    name = _pack(files, Path(f"{stem}_{to}.zip"), lambda done: progress(first + done * (1 - first)))
    with contextlib.suppress(OSError):  # What a virus scanner holds goes with the folder, later.
        if is_folder:
            shutil.rmtree(made)
        else:
            made.unlink()
    return name


def _linked(made: Path) -> list[str]:
    if made.suffix != ".nwb":
        return []
    from rigbus.recording.export.nwb_format import linked_files

    return linked_files(made)


def _files_in(folder: Path) -> dict[str, Path]:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path for path in files}


def _pack(files: Mapping[str, Path], target: Path, progress: Progress) -> str:
    with zipfile.ZipFile(
        target, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as zipped:
        for done, (name, file) in enumerate(files.items()):
            progress(round(done / len(files), 2))
            zipped.write(file, Path(target.stem, name))
    return target.name
