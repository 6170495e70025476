"""Which pulse each frame answers. Without I/O: the caller gives the time.

A camera ignores a pulse that comes too soon and leaves no hole in its numbers, so counting cannot
tell. But a frame can only arrive late, never early. So a frame answers the oldest unanswered pulse,
unless it and all the frames of the next moment are late enough to answer later ones.
"""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

LONGEST_WAIT_NS = 2_000_000_000
"""How long a frame waits for the record of its pulse, which a stalled DAQ holds back."""

_PATIENCE_NS = 500_000_000  # for a pulse's frame, and for news of later pulses
_CLOCK_ERROR_NS = 20_000_000


class Pulse(NamedTuple):
    """One rising edge on the camera's trigger line."""

    number: int
    time_ns: int


@dataclass(frozen=True)
class Frame:
    """One exposure that reached the computer."""

    number: int
    """It skips those that were exposed but lost on the way."""
    latest_ns: int
    """The latest that it can have been triggered: its arrival, less the least that this takes."""
    picture: Any
    """None if it arrived damaged."""


class Exposure(NamedTuple):
    """A pulse with its frame, or either without the other."""

    time_ns: int
    pulse: Pulse | None
    frame: Frame | None


class FramePairing:
    """Takes pulses and frames as they come, and gives exposures in order."""

    def __init__(self) -> None:
        self._pulses: list[Pulse] = []
        self._earliest_ns: list[int] = []
        self._frames: list[Frame] = []
        self._last_pulse_ns = self._known_ns = 0

    def add_pulse(self, pulse: Pulse) -> None:
        # Where the clocks disagree a little, a frame belongs to the pulse that it is nearest to.
        margin_ns = min(_CLOCK_ERROR_NS, (pulse.time_ns - self._last_pulse_ns) // 2)
        self._last_pulse_ns, self._known_ns = pulse.time_ns, pulse.time_ns - margin_ns
        self._pulses.append(pulse)
        self._earliest_ns.append(self._known_ns)

    def add_frame(self, frame: Frame) -> None:
        self._frames.append(frame)

    def settled_ns(self, now_ns: int) -> int:
        """The time before which every exposure has been given."""
        waiting = [pulse.time_ns for pulse in self._pulses[:1]]
        waiting += [frame.latest_ns - _CLOCK_ERROR_NS for frame in self._frames[:1]]
        return min([max(self._known_ns, now_ns - _PATIENCE_NS), *waiting])

    def exposures(self, now_ns: int) -> Iterator[Exposure]:
        """Those that can be decided, given every frame that was triggered before `now_ns`."""
        while self._frames and (passed := self._pulses_passed(now_ns)) is not None:
            frame = self._frames.pop(0)
            for _ in range(passed - 1):
                yield self._take_pulse(None)
            yield self._take_pulse(frame) if passed else Exposure(frame.latest_ns, None, frame)
        while self._pulses and not self._frames and self._pulses[0].time_ns < now_ns - _PATIENCE_NS:
            yield self._take_pulse(None)

    def _pulses_passed(self, now_ns: int) -> int | None:
        """How many waiting pulses there are up to the first frame's own. None if it is too soon."""
        first, known_ns = self._frames[0], max(self._known_ns, now_ns - _PATIENCE_NS)
        if not (passed := len(self._pulses)):
            return 0 if first.latest_ns < max(self._known_ns, now_ns - LONGEST_WAIT_NS) else None
        for frame in self._frames:
            if frame.latest_ns > first.latest_ns + _PATIENCE_NS or frame.latest_ns >= known_ns:
                break
            before = bisect.bisect(self._earliest_ns, frame.latest_ns)
            passed = min(passed, before - (frame.number - first.number))
            if passed <= 1:
                return passed if frame is first else 1
        return passed if known_ns > first.latest_ns + _PATIENCE_NS else None

    def _take_pulse(self, frame: Frame | None) -> Exposure:
        pulse = self._pulses.pop(0)
        del self._earliest_ns[0]
        return Exposure(pulse.time_ns, pulse, frame)
