"""A triggered camera's shots, each at its pulse's time.

They are known only a little after that time. So whatever depends on the time, such as a change of
video, waits here and is done between the right two shots.
"""

import itertools
import threading
from collections import deque
from collections.abc import Callable

import av

from rigbus.device import Link

from ..camera.sources import Shot, Shots
from .counts import EARLY_NS, ExposureCounts
from .grabber import FrameGrabber
from .pairing import LONGEST_WAIT_NS, Exposure, FramePairing, Pulse

SILENCE_S = 2 * LONGEST_WAIT_NS / 1e9

_LOOK_S = 0.02
_MOST_STEP_NS = 80_000_000
_HELD_NS = 250_000_000  # The cue that starts a video may be fired late.


class PulsedShots:
    """Joins a camera's frames to the pulses of a stream, and keeps count of both.

    is_filming: whether the shots that are being given go into a video.
    """

    def __init__(self, link: Link, grabber: FrameGrabber, stream: str) -> None:
        self.counts, self.is_filming = ExposureCounts(link), False
        self._link, self._grabber, self._stream = link, grabber, stream
        self._actions: deque[tuple[int, Callable[[], object]]] = deque()
        self._ending = threading.Event()

    def do_at(self, time_ns: int, action: Callable[[], object]) -> None:
        """Have something done after the shots from before a time, and before the others."""
        self._actions.append((time_ns - EARLY_NS, action))

    def catch_up(self) -> None:
        """Wait until all shots up to now have been given."""
        done = threading.Event()
        self.do_at(self._link.now_ns(), done.set)
        done.wait(SILENCE_S)

    def end(self) -> None:
        self._ending.set()

    def shots(self) -> Shots:
        """They go on until `end`, or an error of the camera, which is then closed."""
        pairing, numbers = FramePairing(), itertools.count()
        heard, held = deque[Pulse](), deque[Exposure]()
        stop_listening = self._link.listen(
            self._stream, lambda time_ns, fields: heard.append(Pulse(fields["pulse"], time_ns))
        )
        now_ns = self._link.now_ns()
        try:
            while not self._ending.is_set():
                # After a stall of this process, the frames that it held up get time to come in.
                now_ns = min(self._link.now_ns() - self._grabber.least_ns, now_ns + _MOST_STEP_NS)
                if frame := self._grabber.next_frame(_LOOK_S):
                    pairing.add_frame(frame)
                while heard:
                    pairing.add_pulse(heard.popleft())
                held.extend(pairing.exposures(now_ns))
                settled_ns = min(pairing.settled_ns(now_ns), now_ns - _HELD_NS)
                while held and held[0].time_ns <= settled_ns:
                    time_ns, pulse, frame = exposure = held.popleft()
                    self._act_until(time_ns)
                    self.counts.add(exposure, self.is_filming)
                    if frame and frame.picture is not None:
                        picture = av.VideoFrame.from_ndarray(frame.picture, format="gray")
                        fields = {"pulse": pulse.number} if pulse else {}
                        yield Shot(next(numbers), time_ns, picture, fields)
                self._act_until(settled_ns)
                self._link.note_flow("frames", settled_ns)
        finally:
            stop_listening()
            self._grabber.close()

    def _act_until(self, time_ns: int) -> None:
        while self._actions and self._actions[0][0] <= time_ns:
            self._actions.popleft()[1]()
