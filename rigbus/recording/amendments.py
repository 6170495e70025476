"""Corrections to a run's metadata. They stand beside the manifest, which is never changed."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock

from rigbus.errors import InputError
from rigbus.files import read_file, replace_file, writing_to
from rigbus.metadata import FIELDS, Fields, check_metadata
from rigbus.recording.manifest import DamagedManifestError, Manifest, checksum, timestamp

AMENDMENTS = "amendments.json"
FORMAT = 1
_LOCK = ".amendments.lock"


@dataclass(frozen=True)
class Amendment:
    """One correction of one field. None stands for a field with no value."""

    time: str
    field: str
    was: Any
    now: str | None
    reason: str

    def __str__(self) -> str:
        was, now = ("nothing" if text is None else f"'{text}'" for text in (self.was, self.now))
        return f"{self.field} from {was} to {now}" + (f" ({self.reason})" if self.reason else "")


def read_amended(folder: Path) -> tuple[Manifest, list[Amendment]]:
    """A run's manifest with its metadata as corrected, and the corrections. Never write it back."""
    manifest = Manifest.read(folder)
    amendments = _read(folder / AMENDMENTS, manifest.id)
    return replace(manifest, metadata=_applied(manifest.metadata, amendments)), amendments


def amend(
    folder: Path, values: Mapping[str, str], reason: str = "", fields: Fields = FIELDS
) -> list[Amendment]:
    """Correct a run's metadata, and return what that changed. A blank value removes a field."""
    recorded = Manifest.read(folder).metadata
    path, lock = folder / AMENDMENTS, folder / _LOCK
    with writing_to(path), FileLock(lock):
        manifest, earlier = read_amended(folder)
        present, time = manifest.metadata, timestamp()
        own: Fields = dict.fromkeys([*recorded, *present], ())
        checked = check_metadata(values, {**own, **fields})
        made = [
            Amendment(time, name, present.get(name), checked.get(name), reason.strip())
            for name in values
            if present.get(name) != checked.get(name)
        ]
        if made:
            entries = [asdict(each) for each in earlier + made]
            stored = {"format": FORMAT, "run": manifest.id, "amendments": entries}
            text = json.dumps(stored | {"sha256": checksum(stored)}, indent=1)
            replace_file(path, text.encode() + b"\n", durable=True)
    return made


def _applied(metadata: Mapping[str, Any], amendments: Iterable[Amendment]) -> dict[str, Any]:
    latest = {each.field: each.now for each in amendments}
    return {name: text for name, text in {**metadata, **latest}.items() if text is not None}


def _read(path: Path, run_id: str) -> list[Amendment]:
    try:
        stored = json.loads(read_file(path))
        if stored["format"] > FORMAT:
            raise InputError(
                f"{path} is of format {stored['format']}, and this rigbus reads formats up to "
                f"{FORMAT}. Upgrade rigbus to open it."
            )
        if stored.pop("sha256") != checksum(stored):
            raise ValueError("it has been changed by something other than `rigbus amend`")
        if stored["run"] != run_id:
            raise InputError(f"{path} belongs to another run. Remove it, and use `rigbus amend`.")
        names = Amendment.__dataclass_fields__
        return [Amendment(*(entry[name] for name in names)) for entry in stored["amendments"]]
    except FileNotFoundError:
        return []
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise DamagedManifestError(path, error) from None
