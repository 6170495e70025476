"""One display as a value, and what each generation of arena can show."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from rigbus.arena.geometry import Generation

MODE_NAMES = {
    1: "position function",
    2: "constant rate",
    3: "one frame",
    4: "closed-loop rate",
    5: "closed-loop rate and position function",
    7: "closed-loop position",
}

MODES: dict[Generation, tuple[int, ...]] = {
    "G3": (),
    "G4": tuple(MODE_NAMES),
    "G4.1": (2, 3, 4),
    "G6": (2, 3, 4),
}

FUNCTION_MODES = (1, 5)
CLOSED_LOOP_MODES = (4, 5, 7)

AO_CHANNELS = (2, 3, 4, 5)
"""The outputs that play functions, as the breakout box numbers them."""

G41_FASTEST_RATE = 1000
"""G4.1 firmware counts a frame's period in whole milliseconds."""

_ONLY_ON: dict[str, Generation] = {
    "function": "G4",
    "ao_functions": "G4",
    "offset": "G4",
    "duty": "G6",
    "led_activation": "G6",
}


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
    if mode in MODES[generation]:
        return None
    if not MODES[generation]:
        return f"rigbus does not drive {generation} arenas; use G4, G4.1 or G6"
    if mode == 0:
        reason = "mode 0 is for frames streamed by a client, not for a pattern"
    elif mode == 6:
        reason = "mode 6 (closed loop on the Y axis) was never implemented in the controller"
    elif mode in MODE_NAMES:
        reason = f"mode {mode} ({MODE_NAMES[mode]}) needs a G4 Host, and this arena is {generation}"
    else:
        reason = f"there is no mode {mode}"
    choices = ", ".join(f"{choice} ({MODE_NAMES[choice]})" for choice in MODES[generation])
    return f"{reason}; use {choices}"


def refusals(generation: Generation, display: ShowParams) -> Iterator[str]:
    """Every reason why an arena cannot show this display, each with its remedy."""
    if reason := mode_refusal(generation, display.mode):
        yield reason
    elif display.mode in FUNCTION_MODES and not display.function:
        yield f"mode {display.mode} plays a position function; name one"
    for name, owner in _ONLY_ON.items():
        value = getattr(display, name)
        if generation != owner and (any(value) if isinstance(value, tuple) else value):
            yield f"'{name}' needs a {owner} arena, and this one is {generation}; remove it"
    if display.ao_functions is not None and len(display.ao_functions) != len(AO_CHANNELS):
        yield "'ao_functions' must list four ids, for AO2 to AO5; give 0 for an unused output"
    if generation == "G4.1" and display.mode == 2:
        if display.frame_rate == 0:
            yield "a G4.1 arena goes dark at frame rate 0; use mode 3 to hold one frame"
        elif abs(display.frame_rate) > G41_FASTEST_RATE:
            yield f"a G4.1 arena plays at most {G41_FASTEST_RATE} frames a second; lower the rate"


def wire_frame(index: int, frames: int | None, subtract_one: bool = False) -> tuple[int, bool]:
    """The 0-based frame to send for a protocol's frame index, and whether it had to wrap."""
    frame = max(index - 1, 0) if subtract_one else index
    return (frame % frames, True) if frames and frame >= frames else (frame, False)
