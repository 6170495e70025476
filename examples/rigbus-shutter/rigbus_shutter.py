from typing import Annotated

import serial

from rigbus import Device, Range, command


class Shutter(Device):
    """A shutter on a serial line."""

    def __init__(self, port: str) -> None:
        self.line = serial.serial_for_url(port, write_timeout=1)

    @command(barrier=False, setting=True)
    def open(self, percent: Annotated[int, Range(0, 100)] = 100) -> None:
        """Open it that far."""
        self.line.write(b"OPEN %d\r" % percent)
        self.service.publish("position", {"percent": percent})

    def make_safe(self) -> None:
        self.line.write(b"SHUT\r")

    def release(self) -> None:
        self.line.close()
