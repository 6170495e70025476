"""The account of what each output really did."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .span import HIGH_VOLTS, Times, Volts

_STEPS_LISTED = 8


@dataclass
class _Burst:
    """Changes of one line that follow each other closely."""

    gap_ns: float
    changes: int = 0
    lowest: float = math.inf
    highest: float = -math.inf
    last_ns: int = 0
    last_value: float = 0.0
    last_sample: int | None = None


class OutputAccount:
    """Tells of every change as a `level`, unless a line changes at nearly every sample.

    After the first few of such changes comes one `varying`. The `level` that ends the stretch
    says how many changes it had, and between which values.
    """

    def __init__(self, observe: Callable[..., None], outputs: Mapping[str, str]) -> None:
        self._observe = observe
        self.names = {line: name for name, line in outputs.items()}
        self._bursts: dict[str, _Burst] = {}
        self._told: list[dict[str, Any]] = []

    def tell(self, event: str, time_ns: int, **fields: Any) -> None:
        self._told.append({"event": event, "time_ns": int(time_ns), **fields})

    def set(self, line: str, volts: float, time_ns: int, cause: str) -> None:
        """Tell of a change that no clock made."""
        self._end_burst(line)
        self._tell_line("level", line, time_ns, _value(line, volts), None, cause=cause)

    def played(
        self,
        line: str,
        times: Times,
        volts: Volts,
        samples: NDArray[np.intp] | None,
        gap_ns: float,
    ) -> None:
        """Tell of clocked changes. Those within `gap_ns` of each other make a burst."""
        values = volts if line.startswith("ao") else volts / HIGH_VOLTS
        breaks = np.flatnonzero(np.diff(times) > gap_ns) + 1
        for first, stop in pairwise([0, *breaks.tolist(), len(times)]):
            if line in self._bursts and times[first] - self._bursts[line].last_ns > gap_ns:
                self._end_burst(line)
            burst = self._bursts.setdefault(line, _Burst(gap_ns))
            for n in range(first, min(stop, first + _STEPS_LISTED + 1 - burst.changes)):
                event = "level" if burst.changes + n - first < _STEPS_LISTED else "varying"
                sample = None if samples is None else int(samples[n])
                self._tell_line(event, line, int(times[n]), float(values[n]), sample)
            burst.changes += stop - first
            burst.lowest = min(burst.lowest, float(values[first:stop].min()))
            burst.highest = max(burst.highest, float(values[first:stop].max()))
            burst.last_ns, burst.last_value = int(times[stop - 1]), float(values[stop - 1])
            burst.last_sample = None if samples is None else int(samples[stop - 1])

    def is_idle(self) -> bool:
        return not self._bursts

    def publish(self, now_ns: int) -> None:
        """Pass on all that has happened by now, in order of time."""
        for line, burst in list(self._bursts.items()):
            if now_ns - burst.last_ns > burst.gap_ns:
                self._end_burst(line)
        told, self._told = self._told, []
        for observation in sorted(told, key=lambda told: told["time_ns"]):
            self._observe(**observation)

    def _end_burst(self, line: str) -> None:
        burst = self._bursts.pop(line, None)
        if burst and burst.changes > _STEPS_LISTED:
            summary = {"changes": burst.changes, "lowest": burst.lowest, "highest": burst.highest}
            self._tell_line(
                "level", line, burst.last_ns, burst.last_value, burst.last_sample, **summary
            )

    def _tell_line(
        self, event: str, line: str, time_ns: int, value: float, sample: int | None, **more: Any
    ) -> None:
        output = self.names.get(line)
        self.tell(event, time_ns, output=output, line=line, value=value, sample=sample, **more)


def _value(line: str, volts: float) -> float:
    return volts if line.startswith("ao") else volts / HIGH_VOLTS
