"""The calls that set a device's hardware up, kept so that they can be made after each reopening."""

import contextlib
import hashlib
import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rigbus.files import replace_file
from rigbus.rig.model import DeviceSpec

_FILE = "setup.json"


class SetupCalls:
    """The latest call of each of a device's setup commands, in the order in which they were made.

    They outlast the process, but neither the rig's going down nor a change of the settings.
    """

    def __init__(self, folder: Path, spec: DeviceSpec, up_id: str) -> None:
        owner = json.dumps([up_id, spec.driver, spec.settings], sort_keys=True, default=str)
        self._file, self._owner = folder / _FILE, hashlib.sha256(owner.encode()).hexdigest()
        self._calls: dict[str, Mapping[str, Any]] = {}
        self._is_saved = True
        with contextlib.suppress(OSError, ValueError):
            self._calls = json.loads(self._file.read_bytes()).get(self._owner, {})

    @property
    def latest(self) -> list[tuple[str, Mapping[str, Any]]]:
        return list(self._calls.items())

    def note(self, command: str, params: Mapping[str, Any]) -> None:
        """Keep a call in memory. `save` follows later, so that the disk delays no cue."""
        self._calls.pop(command, None)
        self._calls[command], self._is_saved = params, False

    def save(self) -> None:
        if self._is_saved:
            return
        self._is_saved = True
        try:
            replace_file(self._file, json.dumps({self._owner: self._calls}).encode())
        except (OSError, TypeError) as error:
            logging.error("cannot keep the setup calls for a restart: %s", error)
