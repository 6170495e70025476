"""What each output is to play, and to which trial each sample belongs, by sample number. No I/O."""

import math
import sys
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

import numpy as np

from rigbus.clocked import ClockedSegment
from rigbus.waveforms.render import Floats, PlacedWaveform, nearest_sample
from rigbus.waveforms.waveform import Waveform

_SYNC_PULSE_S = 0.05
_SYNC_GAPS = (0.1, 1.9)
"""The least and the most time between sync pulses, as shares of the mean."""
_OPEN = sys.maxsize


class OutputCue(NamedTuple):
    """A waveform for one output, at its onset from its segment's start."""

    output: str
    onset_s: float
    wave: Waveform


@dataclass
class _TrialSpan:
    """The samples of one trial. Its end is not known while it waits at a barrier."""

    trial: int
    first: int
    end: int = _OPEN


class SampleSchedule:
    """Renders outputs a block at a time, so that memory does not grow with a trial's length.

    rendered: the number of the next sample to be rendered. Earlier ones cannot be changed.
    end: the sample after the latest segment, or None.
    """

    def __init__(
        self, rests: Mapping[str, float], rate_hz: float, sync_gaps_s: Mapping[str, float]
    ) -> None:
        self.rendered = self._sorted = 0
        self.end: int | None = None
        self._missed = _TrialSpan(0, 0)
        self._rests, self._rate_hz = rests, rate_hz
        self._waiting: deque[tuple[int, OutputCue]] = deque()
        self._playing: list[tuple[int, str, PlacedWaveform]] = []
        self._spans: deque[_TrialSpan] = deque()
        self._sync = {name: _SyncPulses(gap_s, rate_hz) for name, gap_s in sync_gaps_s.items()}

    def add(self, segment: ClockedSegment, cues: Sequence[OutputCue], first: int) -> int:
        """Place a segment at a sample, or as soon after it as can be. Returns its first sample."""
        if cues:
            first = max(first, self.rendered - nearest_sample(cues[0].onset_s, self._rate_hz))
        self._waiting.extend((first, cue) for cue in cues)
        if segment.trial:
            self.end = first + nearest_sample(segment.length_s, self._rate_hz)
            spans = self._spans
            if segment.trial not in (self._missed.trial, spans and spans[-1].trial):
                # A trial whose first samples have gone by gets none, as a part would pass for the
                # whole. The reader then finds them by their times.
                if first < self._sorted:
                    self._missed = _TrialSpan(segment.trial, first)
                else:
                    spans.append(_TrialSpan(segment.trial, first))
            if segment.ends_trial:
                self.end_trial()
        return first

    def follow(self, earlier: "SampleSchedule") -> None:
        """Go on with the trial in which an earlier start of the clock was ended for a trigger."""
        if (earlier.end or 0) > earlier._missed.first:
            self._missed = _TrialSpan(earlier._missed.trial, -1)

    def end_trial(self) -> None:
        """Give no sample after the latest segment to its trial."""
        if self._spans and self.end is not None:
            self._spans[-1].end = min(self._spans[-1].end, self.end)

    def render(self, end: int) -> dict[str, Floats]:
        """Each output's next samples, until before `end`."""
        first, self.rendered = self.rendered, end
        levels = {
            name: np.full(end - first, rest, np.float64) for name, rest in self._rests.items()
        }
        while self._waiting:
            origin, (output, onset_s, wave) = self._waiting[0]
            if origin + nearest_sample(onset_s, self._rate_hz) >= end:
                break
            placed = PlacedWaveform(wave, self._rate_hz, onset_s, self._rests[output])
            self._playing.append((origin, output, placed))
            self._waiting.popleft()
        for origin, output, placed in self._playing:
            placed.write(levels[output], first - origin)
        self._playing = [each for each in self._playing if each[0] + each[2].end > end]
        for name, pulses in self._sync.items():
            pulses.write(levels[name], first)
        return levels

    def sort(self, end: int) -> Iterator[tuple[int, int, int]]:
        """Cut the next samples at the edges of trials: the first, the end, and the trial or 0."""
        spans = self._spans
        while (first := self._sorted) < end:
            while spans and spans[0].end <= first:
                spans.popleft()
            trial, self._sorted = 0, end
            if spans and spans[0].first <= first:
                trial, self._sorted = spans[0].trial, min(spans[0].end, end)
            elif spans:
                self._sorted = min(spans[0].first, end)
            yield first, self._sorted, trial


class _SyncPulses:
    """Pulses at irregular times. They have no seed, as a pattern that recurs is ambiguous."""

    def __init__(self, mean_gap_s: float, rate_hz: float) -> None:
        self._random, self._mean_gap = Random(), mean_gap_s * rate_hz
        least_gap_s = _SYNC_GAPS[0] * mean_gap_s
        self._width = math.ceil(min(_SYNC_PULSE_S, least_gap_s / 2) * rate_hz)
        self._rise = self._gap()

    def write(self, levels: Floats, first: int) -> None:
        while (start := self._rise - first) < len(levels):
            levels[max(start, 0) : start + self._width] = 1.0
            if start + self._width > len(levels):
                return
            self._rise += self._gap()

    def _gap(self) -> int:
        return max(round(self._mean_gap * self._random.uniform(*_SYNC_GAPS)), 2 * self._width)
