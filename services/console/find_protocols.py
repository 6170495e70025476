"""Finding what look like protocols in folders, by their first text alone. Nothing is run."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from rigbus.protocol.model import STIM_SUFFIXES

_DEPTH = 3
_MOST_FOLDERS = 2000
_HEAD_BYTES = 1 << 16

_YAML = re.compile(rb"^(\xef\xbb\xbf)?(version|template_version|experiment_info)\s*:", re.MULTILINE)
_PYTHON = re.compile(rb"^(class \w+\([^)]*Protocol\b|@(rigbus\.)?run_order\b)", re.MULTILINE)
_MARKS = {".yaml": _YAML, ".yml": _YAML, ".py": _PYTHON}


def find_protocols(folders: Iterable[Path]) -> list[dict[str, Any]]:
    found = {
        file: {"path": file, "name": file.name, "folder": file.parent.relative_to(top.parent)}
        for top in folders
        for file in _files(top)
        if _is_protocol(file)
    }
    return list(found.values())


def _files(top: Path) -> Iterator[Path]:
    """Yield the files under a folder, except the copies that recordings keep."""
    for _, (name, folders, files) in zip(range(_MOST_FOLDERS), os.walk(top), strict=False):
        here, is_run = Path(name), "manifest.json" in files
        deep = len(here.relative_to(top).parts) >= _DEPTH
        folders[:] = [] if deep or is_run else sorted(f for f in folders if f[0] not in "._")
        yield from (here / file for file in sorted(files, key=str.casefold))


def _is_protocol(file: Path) -> bool:
    if (mark := _MARKS.get(suffix := file.suffix.lower())) is None or not file.is_file():
        return suffix in (".g4p", *STIM_SUFFIXES)
    try:
        with file.open("rb") as opened:
            return bool(mark.search(opened.read(_HEAD_BYTES).replace(b"\0", b"")))  # UTF-16 too
    except OSError:
        return False
