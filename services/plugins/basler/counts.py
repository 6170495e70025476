"""Counts pulses and frames, and marks the trial in which they disagree."""

from rigbus.device import Link
from rigbus.words import counted

from .pairing import Exposure

COUNTS = "counts"
EARLY_NS = 2_000_000
"""How far before a trial's planned start a pulse at its first sample may be stamped."""

_BETWEEN_TRIALS_NS = 1_000_000_000
_CLEARANCE_NS = 1_000_000  # A gap stays inside its trial, so that it spoils no other.


class ExposureCounts:
    """Counts the exposures of one trial, or of a stretch outside any, at a time.

    judges: whether a disagreement is a gap, which makes a trial bad.
    """

    def __init__(self, link: Link) -> None:
        self.judges = True
        self._link = link
        self._trial = self._start_ns = 0
        self._pulses = self._frames = self._paired = self._fault_ns = self._mended_ns = 0

    def add(self, exposure: Exposure, is_filming: bool) -> None:
        if not self._trial and exposure.time_ns > self._start_ns + _BETWEEN_TRIALS_NS:
            self.begin(0, exposure.time_ns)
        if not (self._trial or is_filming):
            return
        has_picture = exposure.frame is not None and exposure.frame.picture is not None
        self._pulses += exposure.pulse is not None
        self._frames += has_picture
        if exposure.pulse and has_picture:
            self._paired += 1
            self._mended_ns = self._mended_ns or exposure.time_ns
        else:
            self._fault_ns, self._mended_ns = self._fault_ns or exposure.time_ns, 0

    def begin(self, trial: int, time_ns: int) -> None:
        """Record the counts up to a time, and begin those of a trial, or with 0 of none."""
        if self._trial:
            fields = {"trial": self._trial, "pulses": self._pulses, "frames": self._frames}
            self._link.publish(COUNTS, fields, time_ns=(self._start_ns + time_ns) // 2)
        if self.judges and max(self._pulses, self._frames) > self._paired:
            start_ns = self._fault_ns
            if start_ns >= self._start_ns - EARLY_NS:  # Else news of it came after its trial's end.
                start_ns = max(start_ns, self._start_ns)
            end_ns = max(self._mended_ns or time_ns - _CLEARANCE_NS, start_ns + 1)
            missed = self._pulses - self._paired
            self._link.publish_gap("frames", start_ns, end_ns, self._disagreement(), missed)
        self._trial, self._start_ns = trial, time_ns
        self._pulses = self._frames = self._paired = self._fault_ns = self._mended_ns = 0

    def _disagreement(self) -> str:
        figures = f"{counted(self._pulses, 'pulse')} but {counted(self._frames, 'frame')}"
        unasked = self._frames - self._paired
        return f"{figures}, {unasked} with no pulse" if unasked else figures
