"""Thermocouples in a steady room. Their vendor's driver has no wire protocol to imitate."""

import math
import time

_FASTEST_HZ = 200.0


class SimulatedThermocouples:
    """Simulated thermocouples. Channel n reads 22 + n degrees Celsius, give or take a tenth."""

    def __init__(self, channels: int, rate_hz: float) -> None:
        self.speed = 1.0
        self._channels, self.rate_hz = channels, rate_hz
        self._taken = 0

    def read(self) -> list[float]:
        time.sleep(1 / min(self.rate_hz * self.speed, _FASTEST_HZ))
        self._taken += 1
        drift = 0.1 * math.sin(self._taken / self.rate_hz)
        return [22.0 + channel + drift for channel in range(self._channels)]

    def close(self) -> None:
        """Do nothing, since no hardware is open."""
