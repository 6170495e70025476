"""The thermode's tokens, such as `C0420`, which both dialects write in the device's own units."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from rigbus.errors import InputError
from rigbus.protocol.stim.lines import quoted

_AREAS = 5
_TOKEN = re.compile(r"[NSCVRDTI]\d+", re.ASCII)


class _Field(NamedTuple):
    """What a token's letter sets. One that is by area has the area's digit before its value."""

    name: str
    digits: int
    lowest: int
    highest: int
    example: str
    by_area: bool = False


_FIELDS = {
    "N": _Field("neutral", 3, 200, 500, "N320 is 32 °C"),
    "S": _Field("areas", 5, 0, 11111, "S11000 is areas 1 and 2"),
    "C": _Field("target", 3, 0, 600, "C0420 is 42 °C", True),
    "V": _Field("rate", 4, 1, 9990, "V03000 is 300 °C/s", True),
    "R": _Field("return_rate", 4, 100, 9990, "R03000 is 300 °C/s", True),
    "D": _Field("duration_ms", 5, 10, 99999, "D002000 is 2000 ms", True),
    "T": _Field("marker", 3, 0, 255, "T001 is trigger 1"),
    "I": _Field("integral", 1, 0, 1, "I1 is on"),
}


@dataclass(frozen=True)
class HeatStimulus:
    """One stimulus of a thermode, in tenths of a degree."""

    neutral: int = 320
    areas: str = "1" * _AREAS
    target: tuple[int, ...] = (320,) * _AREAS
    rate: tuple[int, ...] = (9990,) * _AREAS
    return_rate: tuple[int, ...] = (9990,) * _AREAS
    duration_ms: tuple[int, ...] = (1000,) * _AREAS
    marker: int = 255
    integral: int = 1

    @property
    def is_on(self) -> bool:
        return "1" in self.areas

    @property
    def length_ms(self) -> int:
        return max(self.duration_ms[area] for area in self._areas_on or range(_AREAS))

    @property
    def neutral_again_ms(self) -> float:
        """When every area is back at neutral, or 0 if none leaves it."""
        ends = [0.0]
        for area in self._areas_on:
            held_ms = self.duration_ms[area]
            step = min(abs(self.target[area] - self.neutral), self.rate[area] * held_ms / 1000)
            ends.append(step and held_ms + 1000 * step / self.return_rate[area])
        return max(ends)

    @property
    def _areas_on(self) -> list[int]:
        return [area for area, digit in enumerate(self.areas) if digit == "1"]

    def with_token(self, token: str) -> "HeatStimulus":
        """Apply a token for which `is_heat_token` holds. Raises InputError."""
        field, digits = _FIELDS[token[0]], token[1:]
        if len(digits) != field.digits + field.by_area:
            area = "the area (0 for all) and then " if field.by_area else ""
            raise InputError(
                f"{quoted(token)} has the wrong width; after {token[0]} write {area}"
                f"{field.digits} digits: {field.example}"
            )
        area, number = digits[: field.by_area], int(digits[field.by_area :])
        value: Any = number
        if field.name == "areas":
            value = digits
            if digits.strip("01"):
                raise InputError(f"{quoted(token)} must be 0s and 1s: {field.example}")
        elif not field.lowest <= number <= field.highest or int(area or 0) > _AREAS:
            areas = f"an area from 0 to {_AREAS} and " if area else ""
            raise InputError(
                f"{quoted(token)} is out of range; give {areas}a value from {field.lowest} to "
                f"{field.highest}: {field.example}"
            )
        elif area:
            before = enumerate(getattr(self, field.name), 1)
            value = tuple(number if int(area) in (0, each) else old for each, old in before)
        return replace(self, **{field.name: value})

    def as_command(self) -> tuple[str, dict[str, Any]]:
        """The thermode's command that loads it, and that command's parameters."""
        by_area: dict[str, list[float]] = {
            "target_c": [tenths / 10 for tenths in self.target],
            "duration_ms": list(self.duration_ms),
            "rate_c_s": [tenths / 10 for tenths in self.rate],
            "return_c_s": [tenths / 10 for tenths in self.return_rate],
        }
        common = {"neutral_c": self.neutral / 10, "areas": self.areas, "marker": self.marker}
        common["integral"] = bool(self.integral)
        if any(len(set(values)) > 1 for values in by_area.values()):
            return "load_areas", {**by_area, **common}
        return "load", {**{name: values[0] for name, values in by_area.items()}, **common}


def is_heat_token(token: str) -> bool:
    return bool(_TOKEN.fullmatch(token))
