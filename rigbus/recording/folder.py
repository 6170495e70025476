"""A run's folder apart from its blocks: claiming it, locking it, and listing its files."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from rigbus.errors import InputError, RigbusError
from rigbus.files import check_key, sha256_of, write_fault
from rigbus.recording.amendments import AMENDMENTS
from rigbus.recording.blockfile import BLOCKS, list_files
from rigbus.recording.comments import COMMENTS
from rigbus.recording.manifest import MANIFEST, PLAN, Manifest

INPUTS = "inputs"
FILES = "files"
_LOCK = ".writer.lock"
_LOCK_WAIT_S = 2.0  # A reader's glance at the lock holds it for an instant.


def refuse_unless_free(folder: Path) -> None:
    """Raise InputError unless a new run can be recorded in `folder`. Leaves nothing behind."""
    try:
        if (folder / MANIFEST).exists() or list_files(folder):
            raise InputError(f"{folder} already holds a run. Choose another folder with --out.")
        whole = folder.absolute()
        nearest = next((path for path in (whole, *whole.parents) if path.exists()), whole)
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {write_fault(error)}, or choose another --out"
        ) from None


def refuse_inside_record(folder: Path, path: Path) -> None:
    """Raise InputError if writing `path` would change what the run in `folder` recorded."""
    path = path.resolve()
    for name in (MANIFEST, PLAN, COMMENTS, AMENDMENTS, BLOCKS, INPUTS, FILES):
        if path.is_relative_to((folder / name).resolve()):
            raise InputError(f"{path} is part of the recording. Choose another place with --out.")


def lock(folder: Path) -> BaseFileLock:
    """Become the run's one writer. The system frees the lock if this process dies."""
    held = FileLock(folder / _LOCK, thread_local=False)
    try:
        held.acquire(timeout=_LOCK_WAIT_S)
    except Timeout:
        raise RigbusError(
            f"{folder} is still being recorded. End the run with `rigbus stop` first."
        ) from None
    return held


def remove_lock(folder: Path) -> None:
    with contextlib.suppress(OSError):
        (folder / _LOCK).unlink()


def has_writer(folder: Path) -> bool:
    if not (folder / _LOCK).exists():
        return False
    try:
        with FileLock(folder / _LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:  # A read-only copy.
        return False


def copy_inputs(
    folder: Path, manifest: Manifest, contents: Mapping[str, Path]
) -> list[dict[str, Any]]:
    """Copy files into `inputs/`, and return the manifest's inputs with the copies' paths."""
    paths: dict[str, str] = {}
    taken: set[str] = set()
    (folder / INPUTS).mkdir(exist_ok=True)
    for key, original in contents.items():
        digest, name = check_key(key).split("/")
        if name.lower() in taken:
            name = f"{digest[:12]}_{name}"
        taken.add(name.lower())
        paths[key] = f"{INPUTS}/{name}"
        with original.open("rb") as source, (folder / paths[key]).open("wb") as copy:
            shutil.copyfileobj(source, copy)
            copy.flush()
            os.fsync(copy.fileno())
    listed = {entry["key"] for entry in manifest.inputs}
    unlisted = [{"key": key, "role": "", "origin": ""} for key in paths if key not in listed]
    return [{**entry, "path": paths.get(entry["key"])} for entry in manifest.inputs + unlisted]


def device_files(folder: Path) -> list[Path]:
    return sorted(path for path in (folder / FILES).rglob("*") if path.is_file())


def fingerprint(folder: Path, path: Path) -> dict[str, Any]:
    return {
        "path": path.relative_to(folder).as_posix(),
        "bytes": path.stat().st_size,
        "sha256": sha256_of(path),
    }
