"""What a G4.1 controller refuses."""

import math
from collections.abc import Iterator

from rigbus.arena.display import ShowParams
from rigbus.arena.rules import ArenaRules

_FASTEST_RATE = 1000
"""The firmware counts a frame's period in whole milliseconds."""

SLIM_IN_MODE_4 = (
    "the SLIM firmware, which reads no input in mode 4 and steps 200 frames a second; "
    "closed loop needs the QP firmware"
)


def timer_rate(rate: int) -> float:
    """Frames a second in mode 2, where a frame's period is cut to whole milliseconds."""
    return rate and math.copysign(1000 / max(1000 // abs(rate), 1), rate)


class G41Rules(ArenaRules):
    """A G4.1 controller's limits on the frame rate, and on closed loop."""

    def refresh_hz(self, levels: int) -> int:
        is_slim = self.settings.get("firmware") == "slim"
        return ({2: 1000, 16: 300} if is_slim else {2: 500, 16: 200})[levels]

    def played_rate(self, frame_rate: int) -> float:
        return timer_rate(frame_rate)

    def display_warnings(self, display: ShowParams) -> Iterator[str]:
        firmware = self.settings.get("firmware")
        if display.mode == 4 and firmware == "slim":
            yield f"this rig has {SLIM_IN_MODE_4}"
        elif display.mode == 4 and firmware != "qp":
            yield f"this rig may have {SLIM_IN_MODE_4}. `rigbus probe` tells which to name"
        frames = abs(display.frame_rate) * display.duration_s
        if display.mode == 2 and 0 < frames < 1 and firmware != "slim":
            yield (
                "the QP firmware stays dark for one frame's period, which outlasts this display; "
                "use mode 3 to hold one frame"
            )

    def display_refusals(self, display: ShowParams) -> Iterator[str]:
        yield from super().display_refusals(display)
        if display.mode != 2:
            return
        if display.frame_rate == 0:
            yield "a G4.1 arena goes dark at frame rate 0; use mode 3 to hold one frame"
        elif abs(display.frame_rate) > _FASTEST_RATE:
            yield f"a G4.1 arena plays at most {_FASTEST_RATE} frames a second; lower the rate"
