"""The taps of the force stimulator: plateaus with Gaussian flanks, at one value to a ms."""

import math
from typing import Any, NamedTuple

from rigbus.protocol.stim.keys import plain
from rigbus.protocol.stim.lines import StimFile

_MILLINEWTONS_A_VOLT = 52
_HIGHEST_VOLTS = 9.5
_FLANK_SD_MS = 3


class Taps(NamedTuple):
    """A series of taps. Where they overlap, they add."""

    millinewtons: float
    plateau_ms: int
    number: int
    frequency_hz: float
    flank_ms: int = 20

    @property
    def length_ms(self) -> int:
        return self._start_ms(self.number - 1) + self._tap_ms

    def waveform(self, file: StimFile, line: int) -> dict[str, Any]:
        file.grow(self.length_ms + self.number * self._tap_ms // 10, line)
        if (volts := self.millinewtons / _MILLINEWTONS_A_VOLT) > _HIGHEST_VOLTS:
            most = plain(_HIGHEST_VOLTS * _MILLINEWTONS_A_VOLT)
            file.warn(f"{plain(self.millinewtons)} mN is cut to {most} mN; ask for no more", line)
        fall = [math.exp(-((ms / _FLANK_SD_MS) ** 2) / 2) for ms in range(self.flank_ms + 1)]
        tap, values = [*fall[:0:-1], *[1.0] * self.plateau_ms, *fall], [0.0] * self.length_ms
        for start in map(self._start_ms, range(self.number)):
            for ms, height in enumerate(tap, start):
                values[ms] += height
        shape = {"shape": "array", "rate_hz": 1000, "amplitude": min(volts, _HIGHEST_VOLTS)}
        return shape | {"values": [round(value, 6) for value in values]}

    @property
    def _tap_ms(self) -> int:
        return self.plateau_ms + 2 * self.flank_ms + 1

    def _start_ms(self, tap: int) -> int:
        return tap and math.floor(1000 * tap / self.frequency_hz + 0.5)
