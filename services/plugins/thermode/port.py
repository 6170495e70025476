"""The thermode's serial port. Questions take turns, but a command never waits for one."""

import re
import threading
import time

from rigbus.errors import HardwareError

from ..serial_device.port import open_port
from . import wire

_REPLY_S = 1.0


class ThermodePort:
    """An open port, for any thread. Its methods raise HardwareError."""

    def __init__(self, name: str) -> None:
        self._name, self._port = name, open_port(name, wire.BAUDRATE)
        self._asking, self._writing = threading.Lock(), threading.Lock()

    def send(self, *commands: str) -> int:
        """Write commands, which get no reply. Returns how many ns they take to cross the wire."""
        data = " ".join(commands).encode("ascii")
        try:
            with self._writing:
                self._port.write(data)
        except OSError as error:
            raise self._lost(error) from error
        return len(data) * wire.BYTE_NS

    def ask(self, question: str, reply: re.Pattern[str]) -> re.Match[str]:
        with self._asking:
            heard, deadline = "", time.monotonic() + _REPLY_S
            try:
                while waiting := self._port.in_waiting:
                    self._port.read(waiting)
                self.send(question)
                while not (found := reply.search(heard)):
                    # This thread may have been held up while the reply came.
                    if time.monotonic() > deadline + _REPLY_S * bool(self._port.in_waiting):
                        raise HardwareError(
                            f"the thermode on {self._name} answered `{question}` with "
                            f"{heard[-60:]!r}; check that it is switched on, and its `port`"
                        )
                    heard += self._port.read(self._port.in_waiting or 1).decode("latin-1")
            except OSError as error:
                raise self._lost(error) from error
            return found

    def close(self) -> None:
        self._port.close()

    def _lost(self, error: OSError) -> HardwareError:
        return HardwareError(f"lost {self._name} ({error}); check its cable and power")
