"""The simulated wire from a DAQ's output to a camera's trigger input, and its faults."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from rigbus.bus.description import Range
from rigbus.sim.edges import listen_for_edges
from rigbus.sim.server import ServedSimulator, TcpServer

EXPOSE, SPOILED = b"E", b"S"
EXPOSURE_MS = 2.0

_READOUT_MS = 2.0

Count = Annotated[int, Range(0, 1_000_000)]


class TriggerWire(ServedSimulator):
    """Sends the driver a byte for each pulse at which a camera would expose."""

    faults = (*ServedSimulator.faults, "ignore_pulses", "spoil_frames", "stray_pulse")
    server: TcpServer

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__()
        self._busy_ns = (settings.get("exposure_ms", EXPOSURE_MS) + _READOUT_MS) * 1e6
        self._ready_ns = 0.0
        self._to_ignore = self._to_spoil = 0
        self.server = TcpServer(lambda _: lambda _: None, clients=1)
        self._stop_listening = listen_for_edges(
            settings["trigger"].partition("/")[2],
            lambda times_ns: self.server.post(lambda: self._pulse(times_ns)),
        )

    def settings(self) -> dict[str, Any]:
        return {"simulator_port": self.server.port}

    def ignore_pulses(self, count: Count = 1) -> None:
        """Take no frame for the next pulses, and leave no hole in the frames' numbers."""
        self._to_ignore = count

    def spoil_frames(self, count: Count = 1) -> None:
        """Have the next frames arrive damaged."""
        self._to_spoil = count

    def stray_pulse(self) -> None:
        """Take a frame that the DAQ did not ask for."""
        self._send(EXPOSE)

    def close(self) -> None:
        self._stop_listening()
        super().close()

    def _pulse(self, times_ns: Sequence[int]) -> None:
        for time_ns in times_ns:
            if self._to_ignore or time_ns < self._ready_ns:
                self._to_ignore = max(self._to_ignore - 1, 0)
                self.observe("ignored", time_ns=time_ns)
                continue
            self._ready_ns = time_ns + self._busy_ns
            self.observe("spoiled" if self._to_spoil else "exposed", time_ns=time_ns)
            self._send(SPOILED if self._to_spoil else EXPOSE)
            self._to_spoil = max(self._to_spoil - 1, 0)

    def _send(self, pulse: bytes) -> None:
        for peer in self.server.peers:
            peer.send(pulse)
