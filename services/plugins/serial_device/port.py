"""An open serial port that is always being read, so that no write waits for a reply.

Replies are recorded a line at a time on stream `replies`. A port that disappears is reported
at once, whether or not anything is being written.
"""

import re
import socket
import threading
import time

import serial

from rigbus.device import Link
from rigbus.errors import HardwareError

from .discovery import present_ports, usual_boot_s

REPLIES = {"replies": "Each line that the device sent back, as `text`"}

_SILENCE_S = 0.2
_WRITE_TIMEOUT_S = 1.0
_LONGEST_REPLY = 4096
_LINE_END = re.compile(rb"[\r\n]+")


class SerialPort:
    """An open serial port, with a thread that records its replies."""

    def __init__(self, service: Link, port: str, baudrate: int, boot_s: float | None) -> None:
        self._service = service
        self._name = port
        self._port = _open(port, baudrate)
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._read, name="replies", daemon=True)
        self._reader.start()
        if boot_s := usual_boot_s(port) if boot_s is None else boot_s:
            service.log("INFO", f"waiting {boot_s:g} s for the board on {port} to start")
            time.sleep(boot_s)

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise HardwareError(self._lost(error)) from error

    def close(self) -> None:
        self._closing.set()
        self._reader.join()
        self._port.close()

    def _read(self) -> None:
        unended = b""
        try:
            while not self._closing.is_set():
                arrived = self._port.read(self._port.in_waiting or 1)
                *lines, unended = _LINE_END.split(unended + arrived)
                if not arrived or len(unended) >= _LONGEST_REPLY:
                    lines, unended = [*lines, unended], b""
                for line in filter(None, lines):
                    text = line.decode("utf-8", "backslashreplace")
                    self._service.publish("replies", {"text": text})
        except OSError as error:
            if not self._closing.is_set():
                self._service.fail(self._lost(error))

    def _lost(self, error: OSError) -> str:
        return f"lost {self._name} ({error}); check its cable and power"


def _open(name: str, baudrate: int) -> serial.Serial:
    try:
        port = serial.serial_for_url(
            name, baudrate, timeout=_SILENCE_S, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
        )
    except (OSError, ValueError) as error:
        raise HardwareError(
            f"cannot open {name} ({error}); check that it is plugged in and that no other "
            f"program has it open (ports present: {present_ports()})"
        ) from error
    # pyserial leaves Nagle's algorithm on for socket://, which holds a second write for 40 ms.
    if connection := getattr(port, "_socket", None):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return port
