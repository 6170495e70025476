"""Counts pulses and frames, and marks the trial in which they disagree."""

from collections import deque
from typing import NamedTuple

from rigbus.device import Link
from rigbus.words import counted

from .pairing import Exposure

COUNTS = "counts"
EARLY_NS = 2_000_000
"""How far before a trial's planned start a pulse at its first sample may be stamped."""

_BETWEEN_TRIALS_NS = 1_000_000_000
_CLEARANCE_NS = 1_000_000  # A gap stays inside its trial, so that it spoils no other.
_STOPPING_NS = 250_000_000
_REMEMBERED = 10_000


class _Counted(NamedTuple):
    """What one exposure had."""

    time_ns: int
    pulse: bool
    picture: bool


class ExposureCounts:
    """Counts the exposures of one trial, or of a stretch outside any, at a time.

    judges: whether a disagreement is a gap, which makes a trial bad.
    """

    def __init__(self, link: Link) -> None:
        self.judges = True
        self._link = link
        self._trial = self._start_ns = self._at_stop = 0
        self._pulse_ns: deque[int] = deque(maxlen=2)
        self._counted: list[_Counted] = []
        self._seen_ns: deque[int] = deque(maxlen=_REMEMBERED)

    def add(self, exposure: Exposure, is_filming: bool) -> None:
        time_ns, pulse, frame = exposure
        if time_ns < self._start_ns - EARLY_NS:
            self._mark(
                time_ns, time_ns + EARLY_NS, "a pulse or frame came after its video ended", 1
            )
            return
        if pulse and pulse.number == 0:
            self._set_apart_frames_at_stop()
        if pulse:
            self._pulse_ns.append(time_ns)
        if not self._trial and time_ns > self._start_ns + _BETWEEN_TRIALS_NS:
            self.begin(0, time_ns)
        self._seen_ns.append(time_ns)
        if self._trial or is_filming:
            has_picture = frame is not None and frame.picture is not None
            self._counted.append(_Counted(time_ns, pulse is not None, has_picture))

    def begin(self, trial: int, time_ns: int) -> None:
        """Record the counts up to a time, and begin those of a trial, or with 0 of none."""
        self._close(time_ns)
        self._trial, self._start_ns, self._at_stop, self._counted = trial, time_ns, 0, []
        if trial and (early := [ns for ns in self._seen_ns if ns >= time_ns - EARLY_NS]):
            reason = f"it began the trial {counted(len(early), 'frame')} late"
            self._mark(time_ns, early[-1], reason, len(early))

    def _set_apart_frames_at_stop(self) -> None:
        """The DAQ's clock has started anew. It may not have recorded a pulse as it stopped."""
        if pulse_ns := self._pulse_ns:
            latest_ns = 2 * pulse_ns[-1] - pulse_ns[0] + _STOPPING_NS
            rows = self._counted
            while rows and not rows[-1].pulse and rows[-1].time_ns <= latest_ns:
                self._at_stop += rows.pop().picture
        pulse_ns.clear()

    def _close(self, end_ns: int) -> None:
        rows = self._counted
        pulses, frames = sum(row.pulse for row in rows), sum(row.picture for row in rows)
        if self._trial:
            fields = {"trial": self._trial, "pulses": pulses, "frames": frames}
            fields["frames_at_stop"] = self._at_stop
            self._link.publish(COUNTS, fields, time_ns=(self._start_ns + end_ns) // 2)
        if not (faults := [n for n, row in enumerate(rows) if row.pulse != row.picture]):
            return
        missed = sum(rows[n].pulse for n in faults)
        reason = f"{counted(pulses, 'pulse')} but {counted(frames, 'frame')}"
        if unasked := len(faults) - missed:
            reason += f", {unasked} with no pulse"
        after = rows[faults[-1] + 1 :]
        mended_ns = after[0].time_ns if after else end_ns - _CLEARANCE_NS
        self._mark(max(rows[faults[0]].time_ns, self._start_ns), mended_ns, reason, missed)

    def _mark(self, start_ns: int, end_ns: int, reason: str, missed: int) -> None:
        if self.judges:
            self._link.publish_gap("frames", start_ns, max(end_ns, start_ns + 1), reason, missed)
