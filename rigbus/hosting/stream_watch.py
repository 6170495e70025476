"""Notices when a steady stream falls silent. Without I/O: the caller gives the time.

A stream is steady if its device promises so, or if it is a stream of samples that began without
any command. The second kind is let go if it ends just as the driver is told to do something.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass

_LEAST_UNPROMISED_NS = 1_000_000_000
_BATCHES_MISSED = 3
# After this whole process has stalled, a driver's thread needs a moment to catch up.
_CATCH_UP_NS = 80_000_000


@dataclass
class _SteadyStream:
    """How far one steady stream has come."""

    within_ns: int
    last_ns: int
    """The end of its latest record, or else when it was first expected."""
    promised: bool = True
    heard: bool = False
    overdue_ns: int = 0
    """When it was first seen to be overdue."""
    silent: bool = False


class StreamWatch:
    """Follows one device's steady streams, from any thread. Times are on the local clock.

    on_gap: takes a stream's name, and the start and end of a silence.
    unanswered_ns: since when the hardware has owed an answer, if it owes one.
    """

    def __init__(self, on_gap: Callable[[str, int, int], None]) -> None:
        self.unanswered_ns: int | None = None
        self._on_gap = on_gap
        self._streams: dict[str, _SteadyStream] = {}
        self._unsteady: set[str] = set()
        self._commanded = False
        self._used_ns = -math.inf
        self._lock = threading.RLock()

    @property
    def silence(self) -> str:
        """The name of a stream that has fallen silent, if one has."""
        return next((name for name, s in list(self._streams.items()) if s.silent), "")

    @property
    def unheard(self) -> str:
        """The name of a promised stream that has yet to give a record, if there is one."""
        return next((name for name, s in list(self._streams.items()) if not s.heard), "")

    def heard_ns(self, now_ns: int) -> int:
        """The time up to which every steady stream has a record or a gap, and no answer is owed."""
        heard = (stream.last_ns for stream in list(self._streams.values()))
        return min([self.unanswered_ns or now_ns, *heard])

    def expect(self, name: str, within_s: float | None, now_ns: int) -> None:
        with self._lock:
            if within_s is None:
                self._unsteady.add(name)
                if (stream := self._streams.pop(name, None)) and stream.silent:
                    self._on_gap(name, stream.last_ns, now_ns)
            else:
                stream = self._streams.setdefault(name, _SteadyStream(0, now_ns))
                stream.within_ns, stream.promised = round(within_s * 1e9), True

    def hear(self, name: str, start_ns: int, end_ns: int) -> None:
        """Take a record, which has a length if it holds samples."""
        if end_ns == start_ns and name not in self._streams:
            return
        with self._lock:
            if (stream := self._streams.get(name)) is None:
                if self._commanded or name in self._unsteady or end_ns == start_ns:
                    return
                stream = self._streams[name] = _SteadyStream(0, start_ns, promised=False)
            if not stream.promised:
                batches_ns = _BATCHES_MISSED * (end_ns - start_ns)
                stream.within_ns = max(stream.within_ns, batches_ns, _LEAST_UNPROMISED_NS)
            if start_ns - stream.last_ns > stream.within_ns:
                self._on_gap(name, stream.last_ns, start_ns)
            stream.last_ns, stream.heard = max(stream.last_ns, end_ns), True
            stream.overdue_ns, stream.silent = 0, False

    def note_use(self, now_ns: int, *, by_command: bool) -> None:
        """Note that the driver was called, which may start or end a stream on purpose."""
        self._commanded |= by_command
        for stream in list(self._streams.values()):
            if not stream.promised and now_ns - stream.last_ns < stream.within_ns / _BATCHES_MISSED:
                self._used_ns = now_ns

    def check(self, now_ns: int) -> None:
        with self._lock:
            for name, stream in list(self._streams.items()):
                if now_ns - stream.last_ns <= stream.within_ns:
                    continue
                stream.overdue_ns = stream.overdue_ns or now_ns
                if now_ns - stream.overdue_ns < _CATCH_UP_NS:
                    continue
                if stream.promised or not self._ended_on_purpose(stream):
                    stream.silent = True
                else:
                    self._unsteady.add(name)
                    del self._streams[name]

    def record_silences(self, now_ns: int) -> None:
        """Give each silence its gap so far, since no later record will be in this recording."""
        with self._lock:
            for name, stream in self._streams.items():
                if stream.silent or now_ns - stream.last_ns > stream.within_ns:
                    self._on_gap(name, stream.last_ns, now_ns)

    def forget(self) -> None:
        """Start afresh, for a device that has been released."""
        with self._lock:
            self._streams.clear()
            self._unsteady.clear()
            self._commanded, self.unanswered_ns = False, None

    def _ended_on_purpose(self, stream: _SteadyStream) -> bool:
        return abs(self._used_ns - stream.last_ns) < stream.within_ns / _BATCHES_MISSED
