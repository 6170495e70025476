"""A rig file's `io:` map: what a G6 controller's ports are for, and where its outputs rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from rigbus.arena.g6.led import DARK_MV
from rigbus.arena.g6.wire import Role


@dataclass(frozen=True)
class Wiring:
    """The roles and resting levels of a G6 controller's ports."""

    roles: Mapping[int, Role]
    """Only the ports that the rig file gives a role."""
    levels: Mapping[int, int]
    """Where a programmable port rests. Low, if it is not here."""
    rest_mv: int
    follows_frame: bool
    """The controller itself drives the analog output, with the frame number."""

    @classmethod
    def from_map(cls, io: Mapping[str, Any]) -> Self:
        """Read an `io` map that the rig reader has checked."""
        ports, analog = io.get("dio", ()), io.get("ao", {})
        return cls(
            {port["port"]: Role[port["role"].upper()] for port in ports if "role" in port},
            {port["port"]: port.get("default", 0) for port in ports},
            round(analog["default"] * 1000) if "default" in analog else DARK_MV,
            analog.get("role") == "frame_number",
        )

    def refusal(self, command: str, params: Mapping[str, Any]) -> str | None:
        """Why this wiring forbids a command of the arena, with the remedy; None if it does not."""
        drives_led = command == "led_drive" or params.get("led_activation")
        if command == "set_digital_out" and self.roles.get(params["channel"]) == Role.IN_TRIGGER:
            return (
                f"digital port {params['channel']} is the rig's trigger input, and cannot be "
                "driven; use the other port, or change io.dio in the rig file"
            )
        if self.follows_frame and (drives_led or command == "set_analog_out"):
            return (
                "the analog output carries the frame number; "
                "give io.ao the role programmable in the rig file"
            )
        if drives_led and self.rest_mv != DARK_MV:
            return (
                f"the analog output rests at {self.rest_mv} mV, but the LED is dark only at "
                f"{DARK_MV}; set io.ao's default to 5.0 in the rig file"
            )
        return None
