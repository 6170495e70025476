"""A rig file's `io:` map: what a G6 controller's ports are for, and where its outputs rest."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from rigbus.arena.g6_wire import Role
from rigbus.arena.led import DARK_MV
from rigbus.bus.description import nearest
from rigbus.errors import InputError

PORTS = (1, 2)


@dataclass(frozen=True)
class Wiring:
    roles: Mapping[int, Role] = field(default_factory=dict)
    """Only the ports that the rig file gives a role."""
    levels: Mapping[int, int] = field(default_factory=dict)
    """Where a programmable port rests, if not low."""
    rest_mv: int = DARK_MV
    follows_frame: bool = False
    """The controller itself drives the analog output, with the frame number."""

    @classmethod
    def from_map(cls, io: Mapping[str, Any]) -> Self:
        """Raises InputError naming the first entry that is wrong."""
        _section(io, "io", ("dio", "ai", "ao"))
        _role(_section(io.get("ai"), "io.ai", ("role",)), "io.ai", ("off", "in"))
        analog = _section(io.get("ao"), "io.ao", ("role", "default"))
        analog_role = _role(analog, "io.ao", ("off", "programmable", "frame_number"))
        roles, levels = _ports(io.get("dio") or [])
        return cls(roles, levels, _rest_mv(analog.get("default")), analog_role == "frame_number")


def _ports(listed: Any) -> tuple[dict[int, Role], dict[int, int]]:
    if not isinstance(listed, list | tuple):
        raise InputError("io.dio must be a list, such as [{port: 1, role: out_programmable}]")
    roles, levels = {}, {}
    for given in listed:
        entry = _section(given, "io.dio", ("port", "role", "default"))
        port = _one_of(entry.get("port"), "io.dio: port", PORTS)
        if port in levels:
            raise InputError(f"io.dio lists port {port} twice; keep one entry")
        levels[port] = _one_of(entry.get("default") or 0, "io.dio: default", (0, 1))
        if role := _role(entry, "io.dio", [role.name.lower() for role in Role]):
            roles[port] = Role[role.upper()]
    return roles, levels


def _section(given: Any, where: str, keys: Collection[str]) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{where} must be a map with the keys {', '.join(keys)}")
    if unknown := [str(key) for key in given if key not in keys]:
        raise InputError(f"{where} has no key '{unknown[0]}'; {nearest(unknown[0], keys)}")
    return given


def _role(section: Mapping[str, Any], where: str, known: Collection[str]) -> str | None:
    if (given := section.get("role")) is None:
        return None
    role = "off" if given is False else str(given).lower()  # YAML 1.1 reads a bare off as false
    if role not in known:
        raise InputError(f"{where} has no role '{given}'; {nearest(role, known)}")
    return role


def _one_of(given: Any, where: str, choices: tuple[int, int]) -> int:
    if given not in (*choices, *map(str, choices)):
        raise InputError(f"{where} must be {choices[0]} or {choices[1]}, not {given!r}")
    return int(given)


def _rest_mv(volts: Any) -> int:
    if volts is None:
        return DARK_MV
    try:
        if not isinstance(volts, bool) and 0 <= float(volts) <= 5:
            return round(float(volts) * 1000)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"io.ao: default must be from 0 to 5 volts, not {volts!r}")
