"""The simulator for an arena of any generation."""

from collections.abc import Mapping
from typing import Any

from rigbus.arena.generations import GENERATIONS, driven_generations
from rigbus.drivers import import_named
from rigbus.errors import InputError
from rigbus.sim.base import Simulator


def arena_simulator(settings: Mapping[str, Any], **serving: Any) -> Simulator:
    """Start the simulator of the generation that an arena's settings name.

    serving: `port`, where a free one will not do.
    """
    generation = settings["arena"]["generation"]
    row = GENERATIONS.get(generation)
    if not (row and row.folder):
        raise InputError(
            f"rigbus does not simulate {generation} arenas; use {driven_generations()}"
        )
    make = import_named(
        f"rigbus.services.panel_host.{row.folder}.simulator:{row.short_name}Simulator"
    )
    simulator: Simulator = make(settings, **serving)
    return simulator
