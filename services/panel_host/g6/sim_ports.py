"""The analog and digital ports of a simulated G6 controller, as they are at power-on."""

import struct
from collections.abc import Callable

from rigbus.arena.g6.wire import ROLES_AT_POWER_ON, Role

from .sim_sd_card import Code, ErrorReplyError


class Ports:
    """A simulated G6 controller's ports. Each method answers the request of the same name."""

    def __init__(self, observe: Callable[..., None], input_mv: int) -> None:
        self._observe = observe
        self.input_mv = input_mv
        self.output_mv = 0
        self.follows_frame = False
        self.roles = dict(ROLES_AT_POWER_ON)
        self.levels = dict.fromkeys(self.roles, 0)

    def set_analog_out(self, mv: int) -> bytes:
        if self.follows_frame or mv > 5000:
            raise ErrorReplyError(
                Code.GENERAL, "analog output follows the frame, or is out of range"
            )
        if mv != self.output_mv:
            self.output_mv = mv
            self._observe("analog_out", mv=mv)
        return b""

    def get_analog_out(self) -> bytes:
        return struct.pack("<H", self.output_mv)

    def set_analog_mode(self, follows_frame: int) -> bytes:
        self.follows_frame = bool(follows_frame)
        return b""

    def get_analog_in(self) -> bytes:
        return struct.pack("<hh", self.input_mv, 0)

    def set_digital_out(self, port: int, level: int) -> bytes:
        if self.roles.get(port) not in (Role.OFF, Role.OUT_PROGRAMMABLE):
            raise ErrorReplyError(Code.GENERAL, "port is not an output")
        if bool(level) != self.levels[port]:
            self.levels[port] = int(bool(level))
            self._observe("digital_out", port=port, level=self.levels[port])
        return b""

    def get_digital_out(self) -> bytes:
        return bytes(self.levels.values())

    def set_port_role(self, port: int, role: int) -> bytes:
        if port not in self.roles or role > max(Role):
            raise ErrorReplyError(Code.GENERAL, "bad port or role")
        self.roles[port] = role
        return b""

    def get_port_roles(self) -> bytes:
        return bytes([self.roles[1], self.levels[1], self.roles[2], self.levels[2]])
