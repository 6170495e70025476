"""A serial device that takes whatever it is sent, on a loopback socket or a pty.

It observes `write` for the bytes of each read. A wire does not keep writes apart, so two that
follow closely may arrive as one.
"""

import time
from collections.abc import Callable, Mapping
from typing import Any

from rigbus.sim.server import LOOPBACK, Peer, PtyServer, ServedSimulator, TcpServer, free_port

_OTHER_PORT_KEYS = ("port_windows", "port_posix", "usb_serial")


class LineDevice(ServedSimulator):
    """A simulated serial device that accepts any bytes."""

    faults = (*ServedSimulator.faults, "rename", "reset_on_open", "say")
    server: TcpServer | PtyServer

    def __init__(self, settings: Mapping[str, Any] | None = None, *, pty: bool = False) -> None:
        super().__init__()
        self._cleared = {key: None for key in _OTHER_PORT_KEYS if key in (settings or {})}
        self._boot_s = 0.0
        self._booted_at = 0.0
        self.server = PtyServer(self._opened) if pty else TcpServer(self._opened, clients=1)

    @property
    def port(self) -> str:
        if isinstance(self.server, PtyServer):
            return str(self.server.path)
        return f"socket://{LOOPBACK}:{self.server.port}"

    @property
    def received(self) -> bytes:
        """All the bytes that the device has taken, for tests that leave its observer alone."""
        return b"".join(bytes.fromhex(seen["hex"]) for seen in self.seen if "hex" in seen)

    def settings(self) -> dict[str, Any]:
        return {"port": self.port, **self._cleared}

    def rename(self, seconds: float = 1.0) -> None:
        """Be unplugged, and come back on another port."""
        server = self.server
        if isinstance(server, PtyServer):
            server.path.unlink(missing_ok=True)
            server.path = server.path.with_name(f"{server.path.name}1")
        else:
            server.port = free_port()
        server.unplug(seconds)

    def reset_on_open(self, seconds: float = 2.0) -> None:
        """From now on, be deaf for a while after each opening. A pty cannot tell when that is."""
        self._boot_s = seconds

    def say(self, text: str) -> None:
        for peer in self.server.peers:
            peer.send(text.encode())

    def take(self, data: bytes) -> None:
        self.observe("write", hex=data.hex(), text=data.decode("latin-1"))

    def _opened(self, _: Peer) -> Callable[[bytes], None]:
        self._booted_at = time.monotonic() + self._boot_s
        self.observe("open")
        return self._receive

    def _receive(self, data: bytes) -> None:
        if time.monotonic() < self._booted_at:
            self.observe("missed", text=data.decode("latin-1"))
        else:
            self.take(data)
