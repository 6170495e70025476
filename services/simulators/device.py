"""Holds a host's simulated hardware, so that it outlives the drivers as real hardware does."""

import contextlib
import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TextIO

from rigbus.bus.description import command, find_command, query
from rigbus.device import Device, RunInfo
from rigbus.drivers import import_named
from rigbus.errors import InputError
from rigbus.files import safe_name
from rigbus.rig.programs import SIMULATOR_RECIPE
from rigbus.sim.base import Simulator
from rigbus.v1.description_pb2 import Description
from rigbus.words import nearest

_ACCOUNT_BYTES = 100 << 20
_PROVIDING_S = 90.0
"""A simulator may import a maker's large package, which takes long on a busy computer."""


@dataclass
class _RunningSimulator:
    """One device's running simulator, its recipe, and the file of what it has seen."""

    recipe: bytes
    simulator: Simulator
    account: TextIO

    def close(self) -> None:
        self.simulator.close()
        self.account.close()


class Simulators(Device):
    """The simulated hardware of one host."""

    def __init__(self) -> None:
        self._running: dict[str, _RunningSimulator] = {}
        self._run: RunInfo | None = None

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        description = super().describe(settings)
        find_command(description, "provide").timeout_s = _PROVIDING_S
        return description

    @query
    def provide(self, device: str) -> dict[str, Any]:
        """The settings that point a device at its simulator, which is started if need be."""
        recipe = self.service.folder.parent / device / SIMULATOR_RECIPE
        if device != safe_name(device) or not recipe.is_file():
            raise InputError(f"no device '{device}' here has asked for a simulator")
        running, wanted = self._running.get(device), recipe.read_bytes()
        if running is None or running.recipe != wanted:
            if running:
                self._running.pop(device).close()
            running = self._running[device] = self._make(device, wanted)
            self._pass_on_run(device)
        return running.simulator.settings()

    @command
    def inject(self, device: str, fault: str, **params: Any) -> None:
        """Make a device's simulated hardware misbehave."""
        self._find(device).simulator.inject(fault, params)

    @query
    def account(self, device: str) -> str:
        """The path of the JSON-lines file of all that a device's simulator has seen."""
        return self._find(device).account.name

    def begin_run(self, run: RunInfo) -> None:
        self._run = run
        for device in self._running:
            self._pass_on_run(device)

    def end_run(self, run: RunInfo) -> None:
        self._run = None
        for running in self._running.values():
            running.simulator.end_run()

    def release(self) -> None:
        for running in self._running.values():
            running.close()

    def _make(self, device: str, recipe: bytes) -> _RunningSimulator:
        maker, folders, settings = json.loads(recipe)
        simulator: Simulator = import_named(maker, folders)(settings)
        path = self.service.folder / f"{safe_name(device)}.jsonl"
        full = path.exists() and path.stat().st_size > _ACCOUNT_BYTES
        account = path.open("w" if full else "a", encoding="utf-8", buffering=1)

        def note(observation: dict[str, Any]) -> None:
            with contextlib.suppress(OSError, ValueError):  # hardware outlasts a full disk
                account.write(json.dumps(observation) + "\n")

        simulator.observer = note
        return _RunningSimulator(recipe, simulator, account)

    def _pass_on_run(self, device: str) -> None:
        """Tell a device's simulator of the run, with that device's part of this service's setup."""
        if run := self._run:
            own = dataclasses.replace(run, setup=run.setup.get(device, {}))
            self._running[device].simulator.begin_run(own, self.service.file)

    def _find(self, device: str) -> _RunningSimulator:
        if device not in self._running:
            raise InputError(f"'{device}' has no simulator; {nearest(device, self._running)}")
        return self._running[device]
