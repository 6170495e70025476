"""Sending a thermode its settings, reading them back, and only then letting its trigger act."""

import threading
from typing import NamedTuple

from rigbus.device import Link
from rigbus.errors import CommandError

from . import wire
from .port import ThermodePort


class SentSettings(NamedTuple):
    """Settings that were written. A later write or an abort gives the next `turn`."""

    settings: wire.ThermodeSettings
    turn: int
    arrived_ns: int


class SettingsLoader:
    """Knows what the device holds. Sending is quick, and confirming may be left to a thread."""

    def __init__(self, service: Link, port: ThermodePort, ceiling_c: float, is_wired: bool) -> None:
        self._service, self._port = service, port
        self._ceiling_c, self._is_wired = ceiling_c, is_wired
        self._lock = threading.Lock()
        self._sent: SentSettings | None = None
        self._turn = self._confirmed_turn = self._listening_ns = 0

    @property
    def confirmed(self) -> wire.ThermodeSettings | None:
        sent = self._sent
        return sent.settings if sent and sent.turn == self._confirmed_turn else None

    def send(self, wanted: wire.ThermodeSettings, *, whole: bool) -> SentSettings:
        """Write all the settings, or only those that differ from the last."""
        with self._lock:
            last = None if whole else self._sent
            if last and last.settings == wanted:
                return last
            # A device that was switched off and on has forgotten its ceiling.
            first = [] if last else [wire.MUTE, wire.ceiling_command(self._ceiling_c)]
            wire_ns = self._port.send(*first, *wanted.commands_after(last and last.settings))
            self._turn += 1
            self._sent = SentSettings(wanted, self._turn, self._service.now_ns() + wire_ns)
            return self._sent

    def confirm(self, sent: SentSettings) -> int:
        """Read settings back, and return from when a trigger would have started them.

        If they differ, or the probe is faulty, it aborts and raises CommandError.
        """
        if self._turn == sent.turn != self._confirmed_turn:
            held = wire.settings_in(self._port.ask(wire.ASK_SETTINGS, wire.SETTINGS))
            faults = self._port.ask(wire.ASK_FAULTS, wire.FAULTS)[0]
            self._service.publish("settings", {"text": " ".join(held.commands()), "faults": faults})
            with self._lock:
                if self._turn == sent.turn:
                    self._accept(sent, held, faults)
        return max(sent.arrived_ns, self._listening_ns or self._service.now_ns())

    def abort(self) -> None:
        with self._lock:
            self._abort()

    def _abort(self) -> None:
        self._turn += 1
        self._sent, self._listening_ns = None, 0
        self._port.send(*wire.STOP)

    def _accept(self, sent: SentSettings, held: wire.ThermodeSettings, faults: str) -> None:
        if held != (wanted := sent.settings):
            self._abort()
            raise CommandError(
                f"the thermode holds {' '.join(held.commands_after(wanted))}, not "
                f"{' '.join(wanted.commands_after(held))}; keep within what its probe can do"
            )
        if faults.strip("0"):
            self._abort()
            raise CommandError(f"the thermode reports the faults {faults}; check its probe")
        if self._is_wired:
            self._port.send(wire.TRIGGER_ON)
        self._confirmed_turn = sent.turn
        self._listening_ns = self._listening_ns or self._service.now_ns()
