"""What is known of an output that plays waveforms."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Output:
    """One output of a clocked device. Levels are in its own unit."""

    name: str
    minimum: float = 0.0
    maximum: float = 1.0
    rest: float = 0.0
    unit: str = ""
    digital: bool = False
    """It takes only 0 and 1."""
