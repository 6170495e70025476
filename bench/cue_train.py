"""A protocol of evenly spaced cues, and how late each of them reached the far end."""

import time
from collections.abc import Sequence
from pathlib import Path

import rigbus
from bench.far_end import FarEnd
from bench.rigs import LiveRig, Step, send, wait
from rigbus.rig.state_folder import find_site

PERIOD_NS = 5_000_000
PER_TRIAL = 100


class CueTrain:
    """Its trials follow each other in one block, so error could add up across them too.

    lingering: the run then idles until it is ended, for minutes at most.
    """

    def __init__(
        self, rig: LiveRig, count: int, devices: Sequence[str] = ("line",), lingering: bool = False
    ) -> None:
        self.count = count
        self._epoch_ns = find_site(rig.file).epoch_ns
        beat: list[Step] = [*(send(device, "cue") for device in devices), wait(PERIOD_NS / 1e9)]
        idling = [[wait(0.25)]] * (600 if lingering else 0)
        self.protocol = rig.protocol([beat * PER_TRIAL] * (count // PER_TRIAL) + idling)

    def errors(self, far_end: FarEnd, folder: Path) -> list[float]:
        """Of the recording, only the first trial's planned start is taken on trust."""
        rig_to_wall_ns = time.time_ns() - time.perf_counter_ns() - self._epoch_ns
        start_ns = rigbus.open_run(folder).trial(1).start_ns + rig_to_wall_ns
        return errors_from(start_ns, far_end.cues(start_ns - PERIOD_NS, self.count))


def errors_from(start_ns: int, arrivals: Sequence[int]) -> list[float]:
    return [abs(at_ns - start_ns - n * PERIOD_NS) / 1e9 for n, at_ns in enumerate(arrivals)]


def is_punctual(median_s: float, baseline_s: float) -> bool:
    return median_s <= max(1.5 * baseline_s, baseline_s + 1e-4)
