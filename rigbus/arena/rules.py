"""The checks that one generation of arena adds to the facts in its row."""

import importlib
from collections.abc import Iterator, Mapping
from typing import Any

from rigbus.arena.display import ShowParams, refusals
from rigbus.arena.functions import POSITION_RATE_HZ
from rigbus.arena.generations import GENERATIONS, Generation


class ArenaRules:
    """What an arena refuses. Each generation overrides the checks that it has."""

    def __init__(self, generation: Generation, settings: Mapping[str, Any]) -> None:
        self.generation = generation
        self.settings = settings
        """The arena's settings in the rig."""

    def display_refusals(self, display: ShowParams) -> Iterator[str]:
        """Every reason why the arena cannot show a display, each with its remedy."""
        return refusals(self.generation, display)

    def display_warnings(self, display: ShowParams) -> Iterator[str]:
        """Ways in which the arena may show a display otherwise than its protocol says."""
        return iter(())

    def refresh_hz(self, levels: int) -> int:
        """How often the panels are drawn, unless a command has changed that."""
        return POSITION_RATE_HZ[levels]

    def played_rate(self, frame_rate: int) -> float:
        """The frames a second that mode 2 plays when it is asked for these."""
        return frame_rate

    def check_firmware(self, display: ShowParams) -> None:
        """Check that the firmware which the rig names can show a display, or raise InputError."""

    def command_refusal(self, command: str, params: Mapping[str, Any]) -> str | None:
        """Why the rig forbids a command of the arena, with the remedy; None if it does not."""
        return None

    def idle_frame_refusal(self) -> str | None:
        """Why a frame cannot be set while no pattern is showing; None if it can."""
        return None

    def led_warnings(
        self, activation: Mapping[str, Any], pattern: str, frames: int | None
    ) -> Iterator[str]:
        """Warnings about a display's `led_activation`. A malformed one raises InputError."""
        return iter(())


def rules_for(generation: Generation, settings: Mapping[str, Any] | None = None) -> ArenaRules:
    """The rules in a generation's own folder, or the common ones if it has no folder."""
    row, rules = GENERATIONS[generation], ArenaRules
    if row.folder:
        module = importlib.import_module(f"{__package__}.{row.folder}.rules")
        rules = getattr(module, f"{row.short_name}Rules")
    return rules(generation, settings or {})
