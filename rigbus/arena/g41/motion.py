"""How a G4.1 controller's timers change the rates of a display."""

import math
from dataclasses import dataclass

from rigbus.arena.g41.rules import timer_rate
from rigbus.arena.modes import Motion

SLIM_MODE_4_RATE = 200.0
"""SLIM reads no input in mode 4, and steps at every tick of its timer."""


@dataclass(frozen=True, eq=False)
class G41Motion(Motion):
    """A display as one of the G4.1 firmwares plays it. Unless it is named, that is QP."""

    @property
    def dark_s(self) -> float:
        is_late = self.firmware != "slim" and self.display.mode == 2 and self.constant_rate
        return 1 / abs(self.constant_rate) if is_late else 0.0

    @property
    def is_steered(self) -> bool:
        return self.firmware != "slim" and super().is_steered

    @property
    def constant_rate(self) -> float:
        return timer_rate(self.display.frame_rate)

    def closed_loop_rate(self, volts: float) -> float:
        if self.firmware == "slim":
            return SLIM_MODE_4_RATE
        # QP steps on a 200 Hz tick, and freezes if it is asked for more.
        rate = math.trunc(2 * (self.display.gain or 0) * volts)
        return math.copysign(200 / (200 // abs(rate)), rate) if 0 < abs(rate) <= 200 else 0.0
