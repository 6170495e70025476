"""When FicTrac's frames must be flowing, and how long a silence may be."""

import threading

from rigbus.device import Link

_LEAST_SILENCE_S = 0.5
# A faster run loads the computer more, and is only a rehearsal.
_LEAST_IN_REHEARSAL_S = 3.0
_FRAMES_MISSED = 10
_NEEDS_FRAMES = ("block", "intertrial")
_MAY_SET_UP = ("pretrial", "posttrial")


class FramePromise:
    """Promises the stream `tracking` wherever a run depends on it, from any thread.

    A protocol may start or end its tracker in its first or last steps, so those do not wait for
    frames. The promise is lifted only by a frame, so that no silence goes unrecorded.

    limit_s: the silence that is allowed at present, or None if any is.
    """

    def __init__(self, service: Link, silence_s: float | None) -> None:
        self.limit_s: float | None = None
        self.connected = True
        self._service, self._silence_s = service, silence_s
        self._phase: str | None = None  # None outside a run
        self._speed = 1.0
        self._interval_s = 0.0
        self._lock = threading.Lock()

    def begin_run(self, speed: float) -> None:
        self.end_run()
        self._phase, self._speed, self.connected = "", speed, True

    def begin_trial(self, phase: str) -> None:
        self._phase = phase
        if phase in _NEEDS_FRAMES:
            self.insist()

    def end_run(self) -> None:
        self._phase = None
        self._promise(wanted=False)

    def insist(self) -> None:
        """Expect frames from now on, even if none has come yet."""
        self._promise(wanted=True)

    def hear(self, interval_s: float | None, *, steering: bool) -> None:
        """Note a frame that has been recorded."""
        self._interval_s = interval_s or self._interval_s
        is_spared = self._phase in _MAY_SET_UP or not self.connected
        self._promise(wanted=steering or self._phase in _NEEDS_FRAMES or not is_spared)

    def _promise(self, *, wanted: bool) -> None:
        limit_s = self._silence_s
        if limit_s is None:
            frames_s = _FRAMES_MISSED * self._interval_s / min(self._speed, 1)
            limit_s = max(_LEAST_SILENCE_S if self._speed == 1 else _LEAST_IN_REHEARSAL_S, frames_s)
        with self._lock:
            self.limit_s = limit_s if limit_s and wanted and self._phase is not None else None
            self._service.expect("tracking", self.limit_s)
