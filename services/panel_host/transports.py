"""The two transports to a controller, which carry the same bytes: TCP, and for G6 USB serial.

`receive(expected)` returns whatever arrives within a moment, or at once if nothing is expected.
A transport that is lost raises OSError.
"""

import socket

from rigbus.errors import HardwareError

_USB_ID = (0x16C0, 0x0483)
_POLL_S = 0.05
_SEND_S = 10.0
_MOST_BYTES = 1 << 16


class TcpTransport:
    """Carries bytes to and from a controller over TCP."""

    def __init__(self, host: str, port: int, patience_s: float) -> None:
        self._socket = socket.create_connection((host, port), patience_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A controller that loses power says no goodbye.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option in ("TCP_KEEPIDLE", "TCP_KEEPINTVL"):
            if hasattr(socket, option):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), 1)

    def send(self, data: bytes) -> None:
        self._socket.settimeout(_SEND_S)
        self._socket.sendall(data)

    def receive(self, expected: int) -> bytes:
        self._socket.settimeout(_POLL_S if expected else 0)
        try:
            if data := self._socket.recv(_MOST_BYTES):
                return data
        except (TimeoutError, BlockingIOError):
            return b""
        raise ConnectionError("it hung up")

    def close(self) -> None:
        self._socket.close()


class SerialTransport:
    """Carries bytes to and from a G6 controller over USB serial."""

    def __init__(self, port: str) -> None:
        import serial

        self._port = serial.serial_for_url(
            port, 115200, timeout=_POLL_S, write_timeout=_SEND_S, exclusive=True
        )

    def send(self, data: bytes) -> None:
        self._port.write(data)

    def receive(self, expected: int) -> bytes:
        return self._port.read(max(expected, self._port.in_waiting))

    def close(self) -> None:
        self._port.close()


def find_usb_port() -> str:
    """The serial port of the one controller that is plugged in."""
    from serial.tools import list_ports

    found = sorted(port.device for port in list_ports.comports() if (port.vid, port.pid) == _USB_ID)
    if len(found) == 1:
        return found[0]
    fault = (
        f"{', '.join(found)} could each be the G6 controller; name its port"
        if found
        else "no G6 controller is on USB (id 16C0:0483); plug it in, or name its port"
    )
    raise HardwareError(f"{fault} as `controller.serial` in the rig file")
