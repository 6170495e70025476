"""A G6 controller's analog and digital outputs, and the LED rule that follows the frame."""

from rigbus.arena.g6 import led, wire
from rigbus.arena.g6.io_map import Wiring
from rigbus.arena.g6.wire import Role
from rigbus.arena.wire import WireRequest
from rigbus.device import Link
from rigbus.errors import HardwareError

from .connection import G6Connection


class Outputs:
    """Drives a G6 controller's outputs, having given its ports the rig file's roles."""

    def __init__(
        self, connection: G6Connection, service: Link, wiring: Wiring, *, has_roles: bool
    ) -> None:
        self._connection = connection
        self._service = service
        self._wiring = wiring
        self.rule: led.Activation | None = None
        self._lit = False
        self._roles = dict(wire.ROLES_AT_POWER_ON)
        self._borrowed: set[int] = set()
        self._has_roles = has_roles
        if has_roles:
            self._assign_roles()
        elif wiring.follows_frame:
            raise HardwareError(
                "this G6 firmware cannot put the frame number on its analog output; "
                "update it, or change io.ao in the rig file"
            )
        elif any(self._roles[port] != role for port, role in wiring.roles.items()):
            service.log("WARNING", "this G6 firmware has no port roles; update it to use io.dio")

    def set_analog(self, mv: int) -> None:
        self._connection.ask(wire.SET_ANALOG_OUT(mv))

    def drive_led(self, percent: float, frame: int | None = None) -> None:
        mv, time_ns = led.drive_mv(percent), self._service.now_ns()
        self.set_analog(mv)
        self._lit = percent > 0
        self._service.publish(
            "led", {"percent": percent, "mv": mv, "frame": frame}, time_ns=time_ns
        )

    def set_digital(self, port: int, level: int) -> None:
        if self._roles[port] != Role.OUT_PROGRAMMABLE and port not in self._borrowed:
            self._borrow(port)
        self._connection.ask(wire.SET_DIGITAL_OUT(port, level))

    def end_rule(self, *, darken: bool = False) -> None:
        """End the present rule. The LED is dark after one, or with `darken` in any case."""
        if darken or self.rule:
            self.drive_led(0)
        self.rule = None

    def follow(self, frame: int) -> None:
        if self.rule and self.rule.level:
            lit = self.rule.lights(frame, was_lit=self._lit)
            if lit != self._lit:
                self.drive_led(self.rule.level if lit else 0, frame)

    def rest(self) -> list[WireRequest]:
        """Forget the rule, and give the requests that rest every output."""
        requests = []
        if not self._wiring.follows_frame:
            requests.append(wire.SET_ANALOG_OUT(self._wiring.rest_mv))
        for port, role in self._roles.items():
            if role == Role.OUT_PROGRAMMABLE:
                level = self._wiring.levels.get(port, 0)
                requests.append(wire.SET_DIGITAL_OUT(port, level))
            elif port in self._borrowed:
                requests.append(wire.SET_DIGITAL_OUT(port, 0))
                if self._has_roles:
                    requests.append(wire.SET_PORT_ROLE(port, role))
        if self._lit:
            self._service.publish("led", {"percent": 0, "mv": self._wiring.rest_mv, "frame": None})
        self.rule, self._lit, self._borrowed = None, False, set()
        return requests

    def _assign_roles(self) -> None:
        self._connection.ask(wire.SET_ANALOG_MODE(int(self._wiring.follows_frame)))
        present = self._connection.numbers("<BxBx", wire.GET_PORT_ROLES())
        for port, role in zip((1, 2), present, strict=True):
            self._roles[port] = self._wiring.roles.get(port, role)
            if self._roles[port] != role:
                self._connection.ask(wire.SET_PORT_ROLE(port, self._roles[port]))

    def _borrow(self, port: int) -> None:
        """Make a port an output until the next safe state."""
        self._borrowed.add(port)
        if self._has_roles:
            self._connection.ask(wire.SET_PORT_ROLE(port, Role.OUT_PROGRAMMABLE))
            self._service.log(
                "WARNING",
                f"digital port {port} is made an output for now; "
                "give it the role out_programmable under io.dio in the rig file",
            )
