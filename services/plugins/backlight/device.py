"""The labs' LED backlight board: ASCII lines that end in CR, at 115200 baud."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from rigbus.bus.description import Range, command
from rigbus.device import Device
from rigbus.v1.description_pb2 import Description

from ..serial_device.discovery import choose_port
from ..serial_device.port import REPLIES, SerialPort

Power = Annotated[float, Range(0, 100)]
Panel = Annotated[int, Range(0)] | None
Quadrants = Literal[
    "0000", "0001", "0010", "0011", "0100", "0101", "0110", "0111",
    "1000", "1001", "1010", "1011", "1100", "1101", "1110", "1111",
] | None  # fmt: skip

_BAUDRATE = 115200
_ALL_PANELS = 0
_VISIBLE_OFF = ("RED 0", "GRN 0", "BLU 0")


class Backlight(Device):
    """An infrared, red, green and blue LED backlight."""

    streams = REPLIES
    simulator = f"{__package__}.simulator:BacklightBoard"

    def __init__(
        self,
        port: str | None = None,
        port_windows: str | None = None,
        port_posix: str | None = None,
        usb_serial: str | None = None,
        boot_s: Annotated[float, Range(0, 10)] | None = None,
    ) -> None:
        chosen = choose_port(self.service, port, port_windows, port_posix, usb_serial)
        self._port = SerialPort(self.service, chosen, _BAUDRATE, boot_s)

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        description = super().describe(settings)
        description.acts_at_return = True
        return description

    @command(barrier=False, setting=True)
    def setIRLEDPower(self, power: Power) -> None:
        """Set the infrared power, in percent."""
        self._set("IR", power)

    @command(barrier=False, setting="visible/red/{panel_num}{channel}/{pattern}")
    def setRedLEDPower(
        self,
        power: Power,
        panel_num: Panel = None,
        pattern: Quadrants = None,
        channel: Panel = None,
    ) -> None:
        """Set the red power, in percent. `channel` is an older name for `panel_num`."""
        self._set("RED", power, channel if panel_num is None else panel_num, pattern)

    @command(barrier=False, setting="visible/green/{panel_num}{channel}/{pattern}")
    def setGreenLEDPower(
        self,
        power: Power,
        panel_num: Panel = None,
        pattern: Quadrants = None,
        channel: Panel = None,
    ) -> None:
        """Set the green power, in percent. `channel` is an older name for `panel_num`."""
        self._set("GRN", power, channel if panel_num is None else panel_num, pattern)

    @command(barrier=False, setting="visible/blue/{panel_num}{channel}/{pattern}")
    def setBlueLEDPower(
        self,
        power: Power,
        panel_num: Panel = None,
        pattern: Quadrants = None,
        channel: Panel = None,
    ) -> None:
        """Set the blue power, in percent. `channel` is an older name for `panel_num`."""
        self._set("BLU", power, channel if panel_num is None else panel_num, pattern)

    @command(barrier=False, setting="visible")
    def setVisibleBacklightsOff(self) -> None:
        """Set red, green and blue to 0."""
        self._send(*_VISIBLE_OFF)

    @command(barrier=False, setting="switch")
    def turnOnLED(self) -> None:
        """Switch every panel on, at the powers that were set."""
        self._send("ON 0,0")

    @command(barrier=False, setting="switch")
    def turnOffLED(self) -> None:
        """Switch every panel off."""
        self._send("OFF")

    delete = turnOffLED

    def make_safe(self) -> None:
        self._port.deliver(_encoded("OFF", *_VISIBLE_OFF, "IR 0"))

    def release(self) -> None:
        self._port.close()

    def _set(
        self, colour: str, power: float, panel: int | None = None, quadrants: str | None = None
    ) -> None:
        if quadrants and panel is None:
            panel = _ALL_PANELS
        percent = math.floor(power + 0.5)  # halves go up, as in MATLAB
        words = (colour, percent, panel, quadrants)
        self._send(" ".join(str(word) for word in words if word is not None))

    def _send(self, *lines: str) -> None:
        self._port.write(_encoded(*lines))


def _encoded(*lines: str) -> bytes:
    return "".join(f"{line}\r" for line in lines).encode("ascii")
