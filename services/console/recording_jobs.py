"""The jobs for `JobRunner` that read a whole recording."""

import shutil
import zipfile
from collections import Counter
from collections.abc import Callable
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
        return _pack(run, Path(f"{stem}.zip"), progress)
    if not FORMATS[to].folder_of:
        export_run(run, to, f"{stem}.{to}", progress=lambda done, _: progress(round(done, 2)))
        return f"{stem.name}.{to}"
    first, tables = _SHARE_BEFORE_PACKING, Path(f"{stem}_{to}")
    export_run(run, to, tables, progress=lambda done, _: progress(round(done * first, 2)))
    name = _pack(tables, Path(f"{tables}.zip"), lambda done: progress(first + done * (1 - first)))
    shutil.rmtree(tables)
    return name


def _pack(folder: Path, target: Path, progress: Progress) -> str:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    with zipfile.ZipFile(
        target, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as zipped:
        for done, file in enumerate(files):
            progress(round(done / len(files), 2))
            zipped.write(file, Path(target.stem, file.relative_to(folder)))
    return target.name
