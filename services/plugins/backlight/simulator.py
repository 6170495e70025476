"""Simulates the LED backlight board.

For each line that it gets, it observes `line` with its state, or `refused`.
"""

import re
from collections.abc import Mapping
from typing import Any

from rigbus.sim.line import LineDevice

_POWER = re.compile(r"(IR|RED|GRN|BLU) (100|\d?\d)(?: (\d+)(?: [01]{4})?)?")


class BacklightBoard(LineDevice):
    """A simulated backlight board, which keeps the state that its commands set.

    on: whether the visible LEDs are switched on.
    powers: percent for each colour that is not dark, as 'RED' for all panels or 'RED 2' for one.
    """

    def __init__(self, settings: Mapping[str, Any] | None = None, *, pty: bool = False) -> None:
        self.on = False
        self.powers: dict[str, int] = {}
        self._unended = b""
        super().__init__(settings, pty=pty)

    def take(self, data: bytes) -> None:
        super().take(data)
        *lines, self._unended = (self._unended + data).split(b"\r")
        for line in lines:
            self._obey(line.decode("latin-1"))

    def _obey(self, line: str) -> None:
        if line in ("ON 0,0", "OFF"):
            self.on = line != "OFF"
        elif found := _POWER.fullmatch(line):
            self._set(found[1], int(found[2]), int(found[3] or 0))
        else:
            self.observe("refused", line=line)
            return
        self.observe("line", line=line, on=self.on, powers=self.powers)

    def _set(self, colour: str, power: int, panel: int) -> None:
        target = f"{colour} {panel}" if panel else colour
        kept = {
            key: value
            for key, value in self.powers.items()
            if not f"{key} ".startswith(f"{target} ")
        }
        self.powers = kept | {target: power} if power or colour in kept else kept
