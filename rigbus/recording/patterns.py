"""The patterns of a run by number, as its copy of the experiment gives them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rigbus.errors import InputError
from rigbus.files import inside
from rigbus.recording.manifest import Manifest

Patterns = Mapping[int, Mapping[str, Any]]


def read_patterns(folder: Path, manifest: Manifest) -> Patterns:
    """Each pattern's name, copy and hash. There are none if the experiment cannot be read."""
    inputs = manifest.inputs
    copies = {entry["key"]: entry.get("path") for entry in inputs}
    try:
        path = next(entry["path"] for entry in inputs if entry["role"] == "experiment")
        setups = json.loads(inside(folder, path).read_bytes())["setups"]
        return {
            entry["id"]: {
                "pattern": entry["id"],
                "pattern_name": entry.get("name", ""),
                "file": copies.get(entry.get("file")) or "",
                "sha256": (entry.get("file") or "").partition("/")[0],
            }
            for setup in setups.values()
            for entry in setup.get("patterns") or ()
        }
    except (StopIteration, OSError, ValueError, LookupError, TypeError, AttributeError, InputError):
        return {}
