"""A run's copies of its experiment, and of the patterns and functions that it names."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rigbus.errors import InputError
from rigbus.files import inside
from rigbus.recording.manifest import Manifest

Patterns = Mapping[int, Mapping[str, Any]]


def read_experiment(folder: Path, manifest: Manifest) -> dict[str, Any]:
    """The experiment as plain data. It is empty if the run has none that can be read."""
    try:
        path = next(entry["path"] for entry in manifest.inputs if entry["role"] == "experiment")
        return dict(json.loads(inside(folder, path).read_bytes()))
    except (StopIteration, OSError, ValueError, LookupError, TypeError, InputError):
        return {}


def arena_files(
    experiment: Mapping[str, Any], manifest: Manifest, kind: str
) -> dict[int, dict[str, str]]:
    """By number, the `name`, `file` and `sha256` of the patterns, functions or ao_functions."""
    copies = {entry["key"]: entry.get("path") for entry in manifest.inputs}
    try:
        return {
            entry["id"]: {
                "name": entry.get("name", ""),
                "file": copies.get(entry.get("file")) or "",
                "sha256": (entry.get("file") or "").partition("/")[0],
            }
            for setup in experiment["setups"].values()
            for entry in setup.get(kind) or ()
        }
    except (LookupError, TypeError, AttributeError):
        return {}


def read_patterns(folder: Path, manifest: Manifest) -> Patterns:
    """Each pattern's name, copy and hash. There are none if the experiment cannot be read."""
    files = arena_files(read_experiment(folder, manifest), manifest, "patterns")
    return {
        n: {"pattern": n, "pattern_name": file.pop("name"), **file} for n, file in files.items()
    }
