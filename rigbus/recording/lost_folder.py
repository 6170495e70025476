"""A run's folder that is moved or deleted during the run: noticing that, and making a new one.

The logger keeps a spare of each open run's manifest in its state folder. With that, the rig's file
cache and the spools, a deleted run can be put together again.
"""

import contextlib
import dataclasses
import json
import os
from pathlib import Path

from rigbus.errors import InputError, RigbusError
from rigbus.files import check_key, replace_file, safe_name
from rigbus.recording.manifest import MANIFEST, Manifest
from rigbus.recording.writer import RunWriter
from rigbus.rig.state_root import state_root
from rigbus.service_names import LOGGER

_SPARES = f"services/{LOGGER}/manifests"


class LostFolderError(RigbusError):
    """A run's folder is not where the run began."""

    def __init__(
        self, folder: Path, *, moved_to: Path | None = None, deleted: bool = False
    ) -> None:
        moved = (
            "put it back and resume, or stop the run and close it with "
            f"`rigbus recover {moved_to or 'NEW_PATH'}`"
        )
        saved = (
            f"stop the run, and `rigbus recover {folder} --into NEW_FOLDER` saves the records "
            "that the rig still holds, though not the files that were in the folder"
        )
        if moved_to:
            fate = f"it was moved to {moved_to}; {moved}"
        elif deleted:
            fate = f"it was deleted; {saved}"
        else:
            fate = f"it was moved or deleted. If moved, {moved}. If deleted, {saved}"
        super().__init__(f"cannot find the run's folder {folder}: {fate}")


class FolderWatch:
    """Follows one folder, since writing to files that are open shows neither a move nor a loss."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._found = folder, folder.stat()
        self._descriptor: int | None = None
        with contextlib.suppress(OSError):  # Windows opens no folder, but nor moves one in use.
            self._descriptor = os.open(folder, os.O_RDONLY)

    def is_in_place(self) -> bool:
        return self._is_at(self._folder)

    def loss(self) -> LostFolderError:
        """What became of the folder, as far as this system tells."""
        with contextlib.suppress(OSError):
            if self._descriptor is not None and not self.is_in_place():
                if not os.fstat(self._descriptor).st_nlink:
                    return LostFolderError(self._folder, deleted=True)
                if self._is_at(now := Path(f"/proc/self/fd/{self._descriptor}").readlink()):
                    return LostFolderError(self._folder, moved_to=now)
        return LostFolderError(self._folder)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)

    def _is_at(self, path: Path) -> bool:
        try:
            return os.path.samestat(path.stat(), self._found) and (path / MANIFEST).exists()
        except (FileNotFoundError, NotADirectoryError):
            return False


def spare_path(state: Path | str, run: str) -> Path:
    return Path(state, _SPARES, f"{safe_name(run)}.json")


def keep_spare(state: str, folder: Path, manifest: Manifest) -> None:
    with contextlib.suppress(OSError):  # The scheduler reports a state disk that is unwritable.
        (path := spare_path(state, manifest.id)).parent.mkdir(exist_ok=True)
        spare = {"folder": str(folder.resolve()), "manifest": vars(manifest)}
        replace_file(path, json.dumps(spare).encode())


def find_spare(folder: Path) -> Manifest | None:
    """The manifest of the latest unclosed run that this computer recorded in `folder`."""
    found = []
    for path in state_root().glob(f"*/*/{_SPARES}/*.json"):
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            spare = json.loads(path.read_bytes())
            if Path(spare["folder"]) == folder.resolve():
                found.append(Manifest.from_dict(spare["manifest"]))
    return max(found, key=lambda manifest: manifest.started, default=None)


def rebuild(spare: Manifest, lost: Path, into: Path) -> None:
    """Begin a deleted run anew in another folder, with its inputs and as yet no records."""
    if into.resolve() == lost.resolve():
        raise InputError(f"--into must name another folder than {lost}")
    cache = Path(spare.rig["state"], "files")
    inputs = {entry["key"]: cache / check_key(entry["key"]) for entry in spare.inputs}
    cached = {key: path for key, path in inputs.items() if path.is_file()}
    RunWriter.create(into, dataclasses.replace(spare, rebuilt_from=str(lost)), cached).release()
