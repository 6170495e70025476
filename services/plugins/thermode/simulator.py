"""Simulates the thermode, on a pty, or on Windows a loopback socket.

It observes each `command` that changes something, each that it `refused`, each `stimulus`, and each
edge that it `ignored`.
"""

import math
import re
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rigbus.device import RunInfo
from rigbus.sim.edges import listen_for_edges
from rigbus.sim.line import LineDevice

from . import wire

_DIGITS = {"N": 3, "S": 5, "T": 6, "I": 1, "Om": 3} | {k: n + 1 for k, n in wire.BY_AREA.items()}
_BARE = ("A", "L", "F", "E", "P", "Q", "Ose", "Osd")
_COMMAND = re.compile("|".join([*(rf"{k}\d{{{n}}}" for k, n in _DIGITS.items()), *_BARE]))
_UNFINISHED = re.compile(r"([NSTICVRD]|Om)\d*|Os?")
_AT_POWER_ON = wire.ThermodeSettings(
    300, "00000", 255, 1, {k: (n,) * 5 for k, n in zip("CVRD", (100, 3000, 3000, 100), strict=True)}
)
_REMEMBERED = 200


class _Readiness(NamedTuple):
    """What an edge would have started, from a time on."""

    since_ns: int
    settings: wire.ThermodeSettings
    takes_trigger: bool


class SimulatedThermode(LineDevice):
    """A simulated TCS II. Its probe goes as low as the rig's `min_celsius`."""

    faults = (*LineDevice.faults, "break_area", "power_cycle", "limit_speed")

    def __init__(self, settings: Mapping[str, Any]) -> None:
        floor = round(10 * settings.get("min_celsius", 10))
        self._ranges = {"N": (200, 400), "C": (floor, 600), "V": (1, 9999), "R": (1, 9999)}
        self._ranges |= {"D": (1, 99999), "I": (0, 1), "Om": (0, 600)}
        self._lock = threading.RLock()
        self._unread, self._faults, self._speed, self._fastest = "", "000000", 1.0, 9999
        self._history: deque[_Readiness] = deque(maxlen=_REMEMBERED)
        self._aborts: deque[int] = deque(maxlen=_REMEMBERED)
        self.power_cycle()
        super().__init__(settings, pty=sys.platform != "win32")
        self._unwire = listen_for_edges(str(settings.get("trigger")), self._take_edges)
        self.server.run(self._say_unasked)

    def begin_run(self, run: RunInfo, file: Callable[[str], Path]) -> None:
        self._speed = run.speed

    def close(self) -> None:
        self._unwire()
        super().close()

    def break_area(self, area: int = 1) -> None:
        """Report a fault in one area. 0 mends them all."""
        self._faults = "".join("2" if each == area else "0" for each in range(1, 7))

    def limit_speed(self, celsius_a_second: float) -> None:
        """Be a slower probe, which cuts any higher speed to its own."""
        self._fastest = round(10 * celsius_a_second)

    def power_cycle(self) -> None:
        """Forget everything, the ceiling too."""
        with self._lock:
            self._ceiling, self._is_muted = 600, False
            self._stimulus: tuple[int, wire.ThermodeSettings] | None = None
            self._history.append(_Readiness(time.perf_counter_ns(), _AT_POWER_ON, False))

    def take(self, data: bytes) -> None:
        text = self._unread + data.decode("latin-1")
        with self._lock:
            while (text := text.lstrip()) and (
                (found := _COMMAND.match(text)) or not _UNFINISHED.fullmatch(text)
            ):
                command = found[0] if found else text.split()[0]
                text = text[len(command) :]
                if command in ("E", "P", "Q"):
                    self.say(self._reply(command))
                else:
                    self.observe(
                        "command" if found and self._obey(command) else "refused", text=command
                    )
        self._unread = text

    def _obey(self, command: str) -> bool:
        now_ns, (_, settings, takes_trigger) = time.perf_counter_ns(), self._history[-1]
        if command == wire.START:
            self._start(now_ns, settings, "command")
        elif command == wire.ABORT:
            self._aborts.append(now_ns)
            self._abort(now_ns)
        elif command == wire.MUTE:
            self._is_muted = True
        elif command in (wire.TRIGGER_ON, wire.TRIGGER_OFF):
            self._history.append(_Readiness(now_ns, settings, command == wire.TRIGGER_ON))
        elif changed := self._changed_by(command, settings):
            self._history.append(_Readiness(now_ns, changed, takes_trigger))
        else:
            return False
        return True

    def _changed_by(self, command: str, now: wire.ThermodeSettings) -> wire.ThermodeSettings | None:
        letter = command.rstrip("0123456789")
        digits = command[len(letter) :]
        if letter == "S":
            return None if digits.strip("01") else replace(now, areas=digits)
        if letter == "T":
            is_valid = 1 <= int(digits[:3]) <= 255 and int(digits[3:]) >= 10
            return replace(now, marker=int(digits[:3])) if is_valid else None
        area, value = (
            (int(digits[0]), int(digits[1:])) if letter in now.by_area else (0, int(digits))
        )
        if not self._ranges[letter][0] <= value <= self._ranges[letter][1] or area > wire.AREAS:
            return None
        if letter == "Om":
            self._ceiling = value
            return now
        if letter in "NI":
            return replace(now, neutral=value) if letter == "N" else replace(now, integral=value)
        value = min(value, {"C": self._ceiling, "D": value}.get(letter, self._fastest))
        values = (value if area in (0, n) else old for n, old in enumerate(now.by_area[letter], 1))
        return replace(now, by_area=now.by_area | {letter: tuple(values)})

    def _take_edges(self, times_ns: Sequence[int]) -> None:
        with self._lock:
            for edge_ns in times_ns:
                # Edges are told of a little after they happen.
                earlier = (each for each in reversed(self._history) if each.since_ns <= edge_ns)
                then = next(earlier, self._history[0])
                if then.takes_trigger:
                    self._start(edge_ns, then.settings, "trigger")
                    for abort_ns in self._aborts:
                        if abort_ns >= edge_ns:
                            self._abort(abort_ns)
                else:
                    self.observe("ignored", time_ns=edge_ns)

    def _start(self, time_ns: int, settings: wire.ThermodeSettings, cause: str) -> None:
        self._stimulus = (time_ns, settings)
        self.observe("stimulus", time_ns=time_ns, cause=cause, settings=settings.commands())

    def _abort(self, now_ns: int) -> None:
        if self._stimulus:
            start_ns, settings = self._stimulus
            lasted_ms = math.floor((now_ns - start_ns) * self._speed / 1e6)
            lengths = tuple(min(ms, lasted_ms) for ms in settings.by_area["D"])
            self._stimulus = (
                start_ns,
                replace(settings, by_area=settings.by_area | {"D": lengths}),
            )

    def _reply(self, question: str) -> str:
        now = self._history[-1].settings
        if question == "Q":
            return f"\r{self._faults}"
        if question == "E":
            tenths = [now.neutral, *(now.neutral + self._step(area) for area in range(wire.AREAS))]
            return "\r" + "+".join(f"{value:03}" for value in tenths)
        lines = [f"N{now.neutral} T{now.marker:03} I{now.integral} Y0000 S{now.areas}"]
        for area in range(wire.AREAS):
            lines.append(
                " ".join(f"{k}{now.by_area[k][area]:0{n}}" for k, n in wire.BY_AREA.items())
            )
        return "".join(f"\r{line}" for line in lines)

    def _step(self, area: int) -> int:
        """How far an area is from neutral now."""
        if not self._stimulus or self._stimulus[1].areas[area] == "0":
            return 0
        start_ns, settings = self._stimulus
        target, rate, return_rate, length_ms = (settings.by_area[k][area] for k in "CVRD")
        since_s, length_s = (
            (time.perf_counter_ns() - start_ns) * self._speed / 1e9,
            length_ms / 1000,
        )
        reached = min(abs(target - settings.neutral), rate * min(since_s, length_s))
        left = max(reached - return_rate * max(since_s - length_s, 0), 0)
        return round(math.copysign(left, target - settings.neutral))

    def _say_unasked(self) -> None:
        with self._lock:
            if not self._is_muted:
                self.say(self._reply("E"))
        self.server.call_later(1.0, self._say_unasked)
