"""The simulator for an arena of any generation."""

from collections.abc import Mapping
from typing import Any

from rigbus.drivers import import_named
from rigbus.errors import InputError
from rigbus.sim.base import Simulator

_SIMULATORS = {
    "G4": "g4.simulator:G4Simulator",
    "G4.1": "g41.simulator:G41Simulator",
    "G6": "g6.simulator:G6Simulator",
}


def arena_simulator(settings: Mapping[str, Any], **serving: Any) -> Simulator:
    """settings: the arena's. serving: `port`, where a free one will not do."""
    generation = settings["arena"]["generation"]
    if generation not in _SIMULATORS:
        raise InputError(f"rigbus does not simulate {generation} arenas; use G4, G4.1 or G6")
    simulator: Simulator = import_named(f"rigbus.services.panel_host.{_SIMULATORS[generation]}")(
        settings, **serving
    )
    return simulator
