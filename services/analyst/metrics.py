"""A metric's samples in one trial, and their statistics."""

from collections.abc import Iterator, Mapping

import numpy as np

from rigbus.arena.g4.wings import WING_SIGNALS
from rigbus.protocol.checking.flow_metrics import ANALOG, ANY_STREAM
from rigbus.protocol.model import Criterion
from rigbus.recording.series import Floats
from rigbus.response import Response


def samples_of(response: Response, metric: str) -> Floats:
    """A located metric's samples in one trial, without NaN. Empty if the trial has none."""
    device, stream, channel = metric.split("/", 2)
    scale = 1.0
    if f"{device}/{stream}" == ANALOG and channel in WING_SIGNALS:
        signal = WING_SIGNALS[channel]
        channel, scale = signal.channel, signal.units_per_volt
    found = [np.empty(0)]
    for name, kind in response.streams.items():
        source, _, own_name = name.partition("/")
        if source != device or stream not in (own_name, ANY_STREAM):
            continue
        if kind == "command":
            found += _results(response, name, channel)
        elif channel in (series := response[name]).channels:
            found.append(series[channel])
    samples: Floats = np.concatenate(found) * scale
    return samples[~np.isnan(samples)]


def _results(response: Response, stream: str, name: str) -> Iterator[Floats]:
    """The numbers that a device's commands returned for a metric.

    A plain class publishes nothing, so these are its only samples.
    """
    for command in response.events(stream):
        result = command["result"]
        if isinstance(result, Mapping):
            result = result.get(name)
        elif command["name"] != name:
            continue
        values = result if isinstance(result, list) else [result]
        yield np.array([value for value in values if isinstance(value, int | float)], np.float64)


def statistic(samples: Floats, criterion: Criterion) -> float:
    if criterion.statistic == "mean":
        return float(samples.mean())
    assert criterion.level is not None
    if criterion.statistic == "fraction_below":
        return float((samples < criterion.level).mean())
    return float((samples > criterion.level).mean())
