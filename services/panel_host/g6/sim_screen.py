"""What a simulated G6 arena shows: a pattern, all on, nothing, or the error glyph."""

import struct
import time
from collections.abc import Callable
from typing import Literal

from rigbus.arena.g6.wire import TICKS_PER_S
from rigbus.sim.server import ServerTimer

from .sim_sd_card import Code, ErrorReplyError, OpenPattern, SimulatedCard

GLYPH_S = 0.75

State = Literal["off", "on", "pattern", "streaming", "glyph"]


class SimulatedScreen:
    """A simulated G6 arena's LEDs. Methods that return bytes answer the request of that name."""

    def __init__(
        self,
        card: SimulatedCard,
        observe: Callable[..., None],
        call_later: Callable[[float, Callable[[], object]], ServerTimer],
        input_volts: float,
    ) -> None:
        self._card = card
        self._observe = observe
        self._call_later = call_later
        self._input_volts = input_volts
        self.speed = 1.0
        self.state: State = "off"
        self.pattern: OpenPattern | None = None
        self._first, self._rate, self._since_s = 0, 0.0, 0.0
        self._ending: ServerTimer | None = None
        self._stumble: ServerTimer | None = None

    @property
    def frame(self) -> int | None:
        if self.pattern is None:
            return None
        steps = int((time.perf_counter() - self._since_s) * self.speed * self._rate)
        return (self._first + steps) % self.pattern.frames

    def trial(
        self,
        mode: int,
        pattern: int,
        frame_rate: int = 0,
        frame_index: int = 0,
        gain: int = 0,
        ticks: int = 0,
        duty: int = 0,
    ) -> bytes:
        if mode not in (2, 3, 4):
            raise ErrorReplyError(Code.PARAMETER, "TRIAL_PARAMS: bad mode", glyph=True)
        try:
            opened = self._card.open(pattern)
        except ErrorReplyError as refusal:
            raise ErrorReplyError(refusal.code, "TRIAL_PARAMS: load failed", glyph=True) from None
        self.become("pattern", "replaced")
        self.pattern = opened
        rates = {2: frame_rate, 3: 0, 4: self._input_volts * gain / 10}
        self._move(opened, frame_index % opened.frames, rates[mode])
        duration_s = ticks / TICKS_PER_S
        if ticks:
            self._ending = self._later(duration_s, lambda: self.become("off", "completed"))
        self._observe(
            "display_start",
            pattern=pattern,
            name=opened.name,
            mode=mode,
            frame_index=self._first,
            frame_rate=frame_rate,
            gain=gain,
            duration_s=duration_s,
            duty=duty,
        )
        return b""

    def load_pattern(self, pattern: int) -> bytes:
        return self.trial(3, pattern) + struct.pack("<H", pattern)

    def set_frame(self, frame_index: int) -> bytes:
        if self.pattern is None or frame_index >= self.pattern.frames:
            raise ErrorReplyError(Code.PARAMETER, "SET_FRAME_POSITION: no such frame", glyph=True)
        self._move(self.pattern, frame_index, 0)
        return b""

    def get_frame(self) -> bytes:
        return struct.pack("<HH", self.frame or 0, self.pattern.frames if self.pattern else 0)

    def become(self, state: State, how: str = "stopped") -> None:
        """Change what is shown. `how` says how that ends a pattern that is showing."""
        for timer in filter(None, (self._ending, self._stumble)):
            timer.cancel()
        was_showing, self.pattern, self.state = self.pattern, None, state
        if was_showing:
            self._observe("display_end", how=how)

    def show_glyph(self, code: Code) -> None:
        self.become("glyph", "error")
        self._ending = self._later(GLYPH_S, lambda: self.become("off"))
        self._observe("glyph", code=int(code))

    def _move(self, pattern: OpenPattern, first: int, rate: float) -> None:
        """Play from a frame. A damaged one brings up the glyph when its turn comes."""
        if first in pattern.damaged:
            raise ErrorReplyError(Code.FRAME_CRC, "frame CRC", glyph=True)
        self._first, self._rate, self._since_s = first, rate, time.perf_counter()
        if self._stumble:
            self._stumble.cancel()
        if rate and pattern.damaged:
            way = 1 if rate > 0 else -1
            steps = min((frame - first) * way % pattern.frames for frame in pattern.damaged)
            self._stumble = self._later(steps / abs(rate), lambda: self.show_glyph(Code.FRAME_CRC))

    def _later(self, seconds: float, action: Callable[[], object]) -> ServerTimer:
        return self._call_later(seconds / self.speed, action)
