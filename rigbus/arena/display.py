"""One display as a value, and what each generation of arena can show."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from rigbus.arena.generations import GENERATIONS, Generation, driven_generations, generations_with

MODE_NAMES = {
    1: "position function",
    2: "constant rate",
    3: "one frame",
    4: "closed-loop rate",
    5: "closed-loop rate and position function",
    7: "closed-loop position",
}

STILL_MODE = 3
"""The mode that holds one frame until it is told another."""

FUNCTION_MODES = (1, 5)
CLOSED_LOOP_MODES = (4, 5, 7)

AO_CHANNELS = (2, 3, 4, 5)
"""The outputs that play functions, as the breakout box numbers them."""


@dataclass(frozen=True)
class ShowParams:
    """The parameters of the arena's `show` command. Ids count from 1, and 0 means none."""

    pattern: int
    mode: int = 2
    duration_s: float = 0.0
    """In the experiment's seconds. 0 lasts until the next display command."""
    frame_index: int = 0
    frame_rate: int = 0
    gain: int | None = None
    offset: int = 0
    function: int = 0
    ao_functions: tuple[int, ...] | None = None
    """One id for each of `AO_CHANNELS`."""
    duty: int = 0
    led_activation: Mapping[str, Any] | None = None

    @property
    def ao_ids(self) -> tuple[int, ...]:
        return self.ao_functions or (0,) * len(AO_CHANNELS)


def mode_refusal(generation: Generation, mode: int) -> str | None:
    """Why an arena cannot show this mode, with the remedy; None if it can."""
    modes = GENERATIONS[generation].modes
    if mode in modes:
        return None
    if not modes:
        return f"rigbus does not drive {generation} arenas; use {driven_generations()}"
    if mode == 0:
        reason = "mode 0 is for frames streamed by a client, not for a pattern"
    elif mode == 6:
        reason = "mode 6 (closed loop on the Y axis) was never implemented in the controller"
    elif mode in MODE_NAMES:
        reason = f"mode {mode} ({MODE_NAMES[mode]}) needs a G4 Host, and this arena is {generation}"
    else:
        reason = f"there is no mode {mode}"
    choices = ", ".join(f"{choice} ({MODE_NAMES[choice]})" for choice in modes)
    return f"{reason}; use {choices}"


def refusals(generation: Generation, display: ShowParams) -> Iterator[str]:
    """The reasons in a generation's row why it cannot show a display, each with its remedy."""
    if reason := mode_refusal(generation, display.mode):
        yield reason
    elif display.mode in FUNCTION_MODES and not display.function:
        yield f"mode {display.mode} plays a position function; name one"
    own = GENERATIONS[generation].display_params
    for name in dict.fromkeys(name for row in GENERATIONS.values() for name in row.display_params):
        value = getattr(display, name)
        if name not in own and (any(value) if isinstance(value, tuple) else value):
            yield f"'{name}' needs a {_owners(name)} arena, and this one is {generation}; remove it"
    if display.ao_functions is not None and len(display.ao_functions) != len(AO_CHANNELS):
        yield "'ao_functions' must list four ids, for AO2 to AO5; give 0 for an unused output"


def _owners(param: str) -> str:
    return generations_with(lambda row: param in row.display_params)


def wire_frame(index: int, frames: int | None, subtract_one: bool = False) -> tuple[int, bool]:
    """The 0-based frame to send for a protocol's frame index, and whether it had to wrap."""
    frame = max(index - 1, 0) if subtract_one else index
    return (frame % frames, True) if frames and frame >= frames else (frame, False)
