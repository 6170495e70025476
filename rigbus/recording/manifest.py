"""`manifest.json`: what a run was, and which files make it up.

It is written when the run is created and replaced, atomically, when the run is closed. A folder
holds a run exactly when it holds a manifest. From format 2 it holds a checksum of its own values.
"""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rigbus.errors import InputError
from rigbus.files import read_file, replace_file

FORMAT = 2
CHECKED_FORMAT = 2
"""The first format whose manifest has a checksum."""
MANIFEST = "manifest.json"
PLAN = "plan.json"
RUNNING = "running"

_CHECKSUM = "sha256"
_ENTRY_KEYS = {
    "unaccounted": {"source", "start_ns", "end_ns", "reason"},
    "inputs": {"key", "role", "origin"},
    "blocks": {"path", "sha256"},
    "files": {"path", "sha256"},
    "plan": {"phase", "condition", "repetition", "duration_s"},
}


class DamagedManifestError(InputError):
    """A run's manifest, plan or amendments cannot be read."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"{path} is damaged ({cause}). Restore it from a backup.")


def timestamp(time_ns: int | None = None) -> str:
    """A time, by default the present, in local ISO 8601 with its offset from UTC."""
    time = datetime.now(UTC) if time_ns is None else datetime.fromtimestamp(time_ns / 1e9, UTC)
    return time.astimezone().isoformat(timespec="milliseconds")


def files_of_host(host: str) -> str:
    """What stands in a manifest's `missing` for files that a host did not deliver."""
    return f"the files of host '{host}'"


@dataclass
class Manifest:
    """A run's settings, status and list of files.

    It is plain data throughout, so `asdict` and `from_dict` carry it over the bus.
    """

    id: str
    name: str
    format: int = FORMAT
    status: str = RUNNING
    """running, completed, ended, stopped or failed."""
    reason: str = ""
    started: str = field(default_factory=timestamp)
    seed: int = 0
    dialect: str = ""
    speed: float = 1.0
    simulated: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    metadata: dict[str, Any] = field(default_factory=dict)
    stand_ins: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    rig: dict[str, Any] = field(default_factory=dict)
    inputs: list[dict[str, Any]] = field(default_factory=list)
    """Each has `key`, `role` and `origin`. The writer adds `path`, that of its copy."""
    conditions: list[str] = field(default_factory=list)
    """In the protocol's order, which numbers them in exports."""
    plan: list[dict[str, Any]] | None = None
    """Each has `phase`, `condition`, `repetition` and `duration_s`. Kept in `plan.json`."""
    plan_is_fixed: bool = True
    """False if results may rightly keep planned trials from being played."""
    rebuilt_from: str = ""
    """The deleted folder that this one was made to stand in for."""
    altered: bool = False
    """Whether it was ever read with a wrong checksum. Writing it again does not hide that."""

    # The writer fills in the rest when it closes the run.
    closed: str | None = None
    records: int = 0
    missing: list[str] = field(default_factory=list)
    """The sources that never delivered their last record."""
    unaccounted: list[dict[str, Any]] = field(default_factory=list)
    """The ends of sources that were cut short: `source`, `start_ns`, `end_ns` and `reason`."""
    blocks: list[dict[str, Any]] = field(default_factory=list)
    """Each has `number`, `name`, `start_ns`, `records`, `path`, `bytes` and `sha256`."""
    files: list[dict[str, Any]] = field(default_factory=list)
    """The plan and all that is under `files/`. Each has `path`, `bytes` and `sha256`."""

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Manifest":
        """Make a manifest from plain data.

        Unknown keys are ignored: a later release may add some without changing the format.
        """
        return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in values})

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / MANIFEST
        if not path.is_file():
            raise InputError(_not_a_run(folder))
        values = _read_json(path)
        if not isinstance(values, dict) or not isinstance(values.get("format"), int):
            raise InputError(f"{path} is not a rigbus manifest. Name a run's own folder.")
        if values["format"] > FORMAT:
            raise InputError(
                f"{folder} is a recording of format {values['format']}, and this rigbus reads "
                f"formats up to {FORMAT}. Upgrade rigbus to open it."
            )
        plan = _read_json(folder / PLAN) if (folder / PLAN).is_file() else None
        if plan is not None and not _has_entries(plan, _ENTRY_KEYS["plan"]):
            raise DamagedManifestError(folder / PLAN, "it is not a list of trials")
        if wrong := _wrong_key(values):
            raise DamagedManifestError(path, f"'{wrong}' is missing or has the wrong form")
        stored = values.pop(_CHECKSUM, None)
        if (stored or values["format"] >= CHECKED_FORMAT) and stored != checksum(values):
            values["altered"] = True
        return cls.from_dict({**values, "plan": plan})

    def write(self, folder: Path) -> None:
        values = json.loads(json.dumps({**vars(self), "plan": None}, default=str))
        del values["plan"]
        if self.format >= CHECKED_FORMAT:
            values[_CHECKSUM] = checksum(values)
        _write_json(folder / MANIFEST, values)

    def write_plan(self, folder: Path) -> None:
        _write_json(folder / PLAN, self.plan)


def checksum(values: Mapping[str, Any]) -> str:
    """The hash of the values and not of their layout, which copying to another system may alter."""
    text = json.dumps(values, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _wrong_key(values: Mapping[str, Any]) -> str | None:
    for name, usual in vars(Manifest(id="", name="")).items():
        value = values.get(name, None if name in ("id", "name") else usual)
        if name == "speed":
            right = isinstance(value, int | float) and value > 0
        elif name in _ENTRY_KEYS and usual is not None:
            right = _has_entries(value, _ENTRY_KEYS[name])
        else:
            right = usual is None or isinstance(value, type(usual))
        if not right:
            return name
    return None


def _has_entries(entries: Any, keys: set[str]) -> bool:
    return isinstance(entries, list) and all(
        isinstance(e, dict) and keys <= e.keys() for e in entries
    )


def _not_a_run(folder: Path) -> str:
    if not folder.exists():
        return f"{folder} does not exist. Name a run's folder, the one that holds {MANIFEST}."
    inner = max(folder.glob(f"*/{MANIFEST}"), default=None)
    example = f", such as {inner.parent}" if inner else ""
    return f"{folder} is not a run. Name the folder that holds {MANIFEST}{example}."


def _read_json(path: Path) -> Any:
    try:
        return json.loads(read_file(path))
    except ValueError as error:
        raise DamagedManifestError(path, error) from None


def _write_json(path: Path, value: Any) -> None:
    # With an indent, `dumps` holds every piece at once, which is several times the text's size.
    content = io.BytesIO()
    content.writelines(map(str.encode, json.JSONEncoder(indent=1, default=str).iterencode(value)))
    replace_file(path, content.getvalue() + b"\n", durable=True)
