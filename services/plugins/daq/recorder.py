"""Turns the samples that a board has clocked into records: inputs, pulses and the clock's fit."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping

import numpy as np

from rigbus.device import Link
from rigbus.waveforms.render import Floats

from .channels import Channels
from .clock_fit import ClockFit

INPUTS, SAMPLE_CLOCK = "inputs", "sample_clock"

_FIT_EVERY_NS = 1_000_000_000
# A trial is judged only once this much more than its planned span is in, since a start that came
# late moves its samples.
_MARGIN_NS = 60_000_000


class SampleRecorder:
    """Records one start of the sample clock.

    until_ns: the time of the next sample to be recorded.
    """

    def __init__(
        self,
        link: Link,
        channels: Channels,
        fit: ClockFit,
        rate_hz: float,
        counter_rates_hz: Mapping[str, float],
    ) -> None:
        self.until_ns = self._fit_recorded_ns = 0
        self._link, self._channels, self._fit, self._rate_hz = link, channels, fit, rate_hz
        self._periods = {name: rate_hz / pulses_hz for name, pulses_hz in counter_rates_hz.items()}
        self._rises: dict[str, deque[float]] = {name: deque() for name in channels.pulse_streams}
        self._levels = {each.name: each.rest for each in channels.outputs if each.pulses}
        self._counted: Counter[str] = Counter()

    def note_outputs(self, first: int, levels: Mapping[str, Floats]) -> None:
        """Keep the edges of samples that are being written, until the clock has passed them."""
        for output in self._channels.outputs:
            if output.pulses:
                self._find_rises(output.name, first, levels[output.name])

    def record(self, runs: Iterable[tuple[int, int, int]], inputs: Mapping[str, Floats]) -> None:
        """Record a block, given as runs of samples: the first, the end, and the trial or 0."""
        channels, start = self._channels.inputs, None
        rows = np.array([inputs[each.name] for each in channels], np.float32).T
        for first, end, trial in runs:
            start, time_ns = first if start is None else start, self._fit.stamp(first)
            part = slice(first - start, end - start)
            if channels:
                self._link.publish_samples(
                    INPUTS,
                    rows[part],
                    channels=[each.name for each in channels],
                    rate_hz=self._rate_hz,
                    time_ns=time_ns,
                    unit=[each.unit for each in channels],
                    trial=trial,
                )
            for each in channels:
                if each.pulses:
                    self._find_rises(each.name, first, inputs[each.name][part])
            self._record_pulses(first, end, time_ns)
            self._record_fit(first, time_ns)
            self.until_ns = time_ns + self._fit.span_ns(end - first)
        self._link.note_flow(SAMPLE_CLOCK, self.until_ns)
        self._link.await_answer(self.until_ns - _MARGIN_NS)

    def _find_rises(self, name: str, first: int, levels: Floats) -> None:
        before = self._levels.get(name, levels[0])
        self._rises[name].extend(first + np.flatnonzero(np.diff(levels, prepend=before) > 0))
        self._levels[name] = levels[-1]

    def _record_pulses(self, first: int, end: int, time_ns: int) -> None:
        for name, period in self._periods.items():
            numbers = range(self._counted[name], math.ceil(end / period))
            self._rises[name] = deque(number * period for number in numbers)
        for name, rises in self._rises.items():
            while rises and rises[0] < end:
                edge_ns = time_ns + self._fit.span_ns(rises.popleft() - first)
                self._link.publish(name, {"pulse": self._counted[name]}, time_ns=edge_ns)
                self._counted[name] += 1

    def _record_fit(self, sample: int, time_ns: int) -> None:
        if time_ns - self._fit_recorded_ns >= _FIT_EVERY_NS:
            self._fit_recorded_ns, fit = time_ns, self._fit
            fields = {
                "sample": sample,
                "drift_ppm": (1 / fit.pace - 1) * 1e6,
                "uncertainty_ms": (fit.uncertainty_ns + abs(fit.time_of(sample) - time_ns)) / 1e6,
            }
            self._link.publish(SAMPLE_CLOCK, fields, time_ns=time_ns)
