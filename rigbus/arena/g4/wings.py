"""The analog inputs of a G4 Host that carry a wing-beat analyser's signals."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class WingSignal:
    """One output of the wing-beat analyser, and the input that it is wired to."""

    channel: str
    label: str
    """What a plot calls it."""
    units_per_volt: float = 1.0
    """The frequency is in Hz, and the others stay in volts."""


WING_SIGNALS: Mapping[str, WingSignal] = {
    "left_minus_right": WingSignal("ADC0", "Left − right"),
    "left_wing": WingSignal("ADC1", "Left wing"),
    "right_wing": WingSignal("ADC2", "Right wing"),
    "wing_beat_frequency": WingSignal("ADC3", "Wing beat", 100.0),
}
"""In the order of their inputs, by the name that a protocol's flow control uses."""
