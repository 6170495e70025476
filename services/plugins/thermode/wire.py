"""The thermode's commands and replies: ASCII of fixed widths, with no terminator. Without I/O.

Replies are known from the programs that parse them, so separators and widths are read loosely.
"""

import re
from dataclasses import dataclass

BAUDRATE = 115200
BYTE_NS = round(1e10 / BAUDRATE)
AREAS = 5

ABORT, START, MUTE = "A", "L", "F"
TRIGGER_ON, TRIGGER_OFF = "Ose", "Osd"
STOP = (ABORT, TRIGGER_OFF, ABORT)
"""The second abort ends a stimulus that an edge started before the trigger was off."""
ASK_TEMPERATURES, ASK_FAULTS = "E", "Q"
ASK_SETTINGS = "PE"
"""The temperatures that follow show where the settings' last number ends."""

TEMPERATURES = re.compile(r"(-?\d{3})" + r"([+-]\d{3})" * AREAS)
FAULTS = re.compile(r"\d{6}")
SETTINGS = re.compile(
    r"N(\d+)\s*T(\d+)\s*I(\d)\s*Y\d+\s*S([01]{5})"
    + r"\s*C(\d+)\s*V(\d+)\s*R(\d+)\s*D(\d+)" * AREAS
    + rf"\D+{TEMPERATURES.pattern}"
)

BY_AREA = {"C": 3, "V": 4, "R": 4, "D": 5}
"""The commands that take an area, with the width of their value."""

_MARKER_MS = 300


@dataclass(frozen=True)
class ThermodeSettings:
    """All that makes one stimulus, in the wire's units: 0.1 °C, 0.1 °C/s and ms."""

    neutral: int
    areas: str
    marker: int
    integral: int
    by_area: dict[str, tuple[int, ...]]
    """For each letter of `BY_AREA`."""

    @property
    def length_ms(self) -> int:
        lengths = zip(self.by_area["D"], self.areas, strict=True)
        return max((ms for ms, digit in lengths if digit == "1"), default=0)

    def commands(self) -> list[str]:
        commands = [f"N{self.neutral:03}", f"S{self.areas}"]
        for letter, values in self.by_area.items():
            numbered = [(0, values[0])] if len(set(values)) == 1 else enumerate(values, 1)
            commands += (f"{letter}{area}{value:0{BY_AREA[letter]}}" for area, value in numbered)
        return [*commands, f"T{self.marker:03}{_MARKER_MS}", f"I{self.integral}"]

    def commands_after(self, earlier: "ThermodeSettings | None") -> list[str]:
        """Those that a device with other settings needs."""
        held = earlier.commands() if earlier else []
        return [command for command in self.commands() if command not in held]


def settings_in(reply: re.Match[str]) -> ThermodeSettings:
    """What a match of `SETTINGS` says."""
    neutral, marker, integral, areas, *rest = reply.groups()
    numbers = tuple(map(int, rest[: AREAS * len(BY_AREA)]))
    by_area = {letter: numbers[place :: len(BY_AREA)] for place, letter in enumerate(BY_AREA)}
    # The marker may be followed by its length.
    return ThermodeSettings(int(neutral), areas, int(marker[:3]), int(integral), by_area)


def ceiling_command(celsius: float) -> str:
    return f"Om{int(celsius * 10 + 1e-6):03}"
