"""What a G4.1 controller refuses."""

from collections.abc import Iterator

from rigbus.arena.display import ShowParams
from rigbus.arena.rules import ArenaRules

_FASTEST_RATE = 1000
"""The firmware counts a frame's period in whole milliseconds."""


class G41Rules(ArenaRules):
    """A G4.1 controller's limits on the frame rate."""

    def display_refusals(self, display: ShowParams) -> Iterator[str]:
        yield from super().display_refusals(display)
        if display.mode != 2:
            return
        if display.frame_rate == 0:
            yield "a G4.1 arena goes dark at frame rate 0; use mode 3 to hold one frame"
        elif abs(display.frame_rate) > _FASTEST_RATE:
            yield f"a G4.1 arena plays at most {_FASTEST_RATE} frames a second; lower the rate"
