"""FicTrac, watching a fly that walks and turns steadily.

Over UDP it sends to a free port, which the driver binds. Over TCP it is the server. The setting
`sim` may give `rate_hz`, `speed` (radians of the ball a second) and `turning` (degrees a second).
"""

import contextlib
import math
import socket
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rigbus.device import RunInfo
from rigbus.sim.server import LOOPBACK, ServedSimulator, TcpServer, free_port

_FASTEST_HZ = 500.0


class FicTracProgram(ServedSimulator):
    """A simulated FicTrac, which sends a line for each frame over UDP or TCP."""

    faults = (*ServedSimulator.faults, "walk", "lose_track", "reset", "freeze_time_stamp", "say")
    server: TcpServer

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__()
        options = settings.get("sim") or {}
        self.frame = self._reset_frame = 0
        self._frozen_ms: float | None = None
        self._rate_hz = float(options.get("rate_hz", 50))
        self._speed = float(options.get("speed", 1.0))
        self._turning = float(options.get("turning", 20.0))
        self._run_speed = 1.0
        self._heading = self._x = self._y = self._clock_s = 0.0
        self._lost_until = 0.0
        self._udp_port = None if settings.get("proto") == "tcp" else free_port(socket.SOCK_DGRAM)
        self._udp = socket.socket(type=socket.SOCK_DGRAM)
        self._due_ns = time.perf_counter_ns()
        self.server = TcpServer(lambda peer: lambda data: None)
        self.server.run(self._track)

    def settings(self) -> dict[str, Any]:
        return {"host": LOOPBACK, "fictrac_port": self._udp_port or self.server.port}

    def begin_run(self, run: RunInfo, file: Callable[[str], Path]) -> None:
        self._run_speed = run.speed

    def close(self) -> None:
        super().close()
        self._udp.close()

    def unplug(self, seconds: float = 1.0) -> None:
        super().unplug(seconds)
        self.lose_track(seconds)  # datagrams have no connection to lose

    def walk(self, speed: float, turning: float = 0.0) -> None:
        self._speed, self._turning = speed, turning

    def lose_track(self, seconds: float = 1.0) -> None:
        """Count frames but send none, as FicTrac does when it cannot see the ball."""
        self._lost_until = time.monotonic() + seconds

    def reset(self) -> None:
        """Start the heading, position and sequence again, while the frame counter goes on."""
        self._heading = self._x = self._y = 0.0
        self._reset_frame = self.frame

    def freeze_time_stamp(self) -> None:
        """Give every later frame the same time stamp, as FicTrac does with some cameras."""
        self._frozen_ms = self._clock_s * 1e3

    def say(self, text: str) -> None:
        for peer in self.server.peers:
            peer.send(text.encode())
        if self._udp_port:
            with contextlib.suppress(OSError):  # no one is listening
                self._udp.sendto(text.encode(), (LOOPBACK, self._udp_port))

    def _track(self) -> None:
        real_hz = min(self._rate_hz * self._run_speed, max(self._rate_hz, _FASTEST_HZ))
        columns = self._step(self._run_speed / real_hz)
        if time.monotonic() >= self._lost_until:
            self.say(f"FT, {', '.join(f'{value:.12g}' for value in columns)}\n")
        self._due_ns += round(1e9 / real_hz)
        self.server.call_at(self._due_ns, self._track)

    def _step(self, seconds: float) -> list[float]:
        stride, turn = self._speed * seconds, math.radians(self._turning) * seconds
        self.frame += 1
        self._clock_s += seconds
        self._heading = (self._heading + turn) % math.tau
        self._x += stride * math.cos(self._heading)
        self._y += stride * math.sin(self._heading)
        rotation, milliseconds = [0.0, stride, -turn], self._clock_s * 1e3
        stamp, interval = milliseconds, seconds * 1e3
        if self._frozen_ms is not None:
            stamp, interval = self._frozen_ms, 0.0
        return [
            *(self.frame, *rotation, 0.0, *rotation, *[0.0] * 6),
            *(self._x, self._y, self._heading, 0.0, stride, self._speed * self._clock_s, 0.0),
            *(stamp, self.frame - self._reset_frame, interval, milliseconds),
        ]
