"""Which frame a display shows at each moment: the display modes as arithmetic.

No formula is published for modes 5 and 7, nor a unit for the offset, nor the part of the frame
index in mode 1. Those are our assumptions. Simulators, previews and computed frames rest on them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rigbus.arena.display import CLOSED_LOOP_MODES, ShowParams
from rigbus.arena.functions import POSITION_RATE_HZ

_DUST = 1e-9


@dataclass(frozen=True, eq=False)
class Motion:
    """A display, with what it takes to follow it through time."""

    display: ShowParams
    frames: int
    levels: int = 16
    positions: NDArray[np.int16] | None = None
    """The position function: a frame for each refresh."""
    firmware: str | None = None

    @property
    def dark_s(self) -> float:
        """How long the arena stays dark before the first frame. `frame` counts from then."""
        return 0.0

    @property
    def is_steered(self) -> bool:
        """Whether the frame depends on the analog input."""
        return self.display.mode in CLOSED_LOOP_MODES

    @property
    def refresh_hz(self) -> int:
        return POSITION_RATE_HZ[self.levels]

    @property
    def constant_rate(self) -> float:
        """Frames a second in mode 2."""
        return self.display.frame_rate

    @cached_property
    def mean_rate(self) -> float:
        """The frames a second that an open-loop display asks for, on average."""
        if self.display.mode == 1 and self.positions is not None:
            half = self.frames // 2
            steps = (np.diff(self.positions.astype(int)) + half) % self.frames - half
            return float(steps.sum() * self.refresh_hz / len(self.positions))
        return self.display.frame_rate if self.display.mode == 2 else 0

    def closed_loop_rate(self, volts: float) -> float:
        """Frames a second that the input on ADC0 causes in modes 4 and 5."""
        return (self.display.gain or 0) * (volts + self.display.offset)

    def frame(
        self, elapsed_s: ArrayLike, turned: ArrayLike = 0.0, volts: ArrayLike = 0.0
    ) -> NDArray[np.int64]:
        """The 0-based frame at each time.

        turned: the integral of `closed_loop_rate` up to then.
        volts: the input on ADC0 then.
        """
        display = self.display
        refreshes = np.floor(np.asarray(elapsed_s) * self.refresh_hz + _DUST).astype(np.int64)
        place = np.full(refreshes.shape, 0.0 if display.mode == 1 else float(display.frame_index))
        if display.mode in (1, 5) and self.positions is not None:
            place += self.positions[refreshes % len(self.positions)]
        if display.mode == 2:
            place += np.trunc(refreshes * self.constant_rate / self.refresh_hz * (1 + _DUST))
        if display.mode in (4, 5):
            place += np.trunc(turned)
        if display.mode == 7:
            place += np.floor((display.gain or 0) * (np.asarray(volts) + display.offset))
        return place.astype(np.int64) % self.frames
