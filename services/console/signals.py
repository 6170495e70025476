"""The devices' live streams, thinned for a screen: numbers as traces, and pictures as they come."""

import math
from collections.abc import Callable
from typing import Any

from rigbus.bus.bus import Bus
from rigbus.bus.watch import Watcher
from rigbus.service_names import ARENA, HELPERS, SCHEDULER
from rigbus.v1.record_pb2 import Record, Trial

from .live_feed import LiveFeed
from .to_json import picture_url

Trace = dict[str, Any]
"""`channels`, `unit`, and `points`, each a time in seconds and every channel's lows and highs."""

_POINT_S = 0.02
_MOST_CHANNELS = 16
_MOST_MARKS = 100
_MOST_AT_ONCE = 2000
_PICTURES = ("image/jpeg", "image/png")
_NOT_MEASUREMENTS = {(ARENA, "display")}
_ABOUT_A_CLOCK = ("segments", "channels", "triggers")


class Signals:
    """Watches the devices' streams, and posts their traces and pictures to the live feed.

    It is for one thread. `speed` gives how much faster than real time the experiment's clock runs.
    """

    def __init__(self, bus: Bus, feed: LiveFeed, speed: Callable[[], float]) -> None:
        self._bus, self._feed, self._speed = bus, feed, speed
        self._watchers: dict[str, Watcher] = {}
        self._cameras: dict[str, str] = {}
        self._trials: dict[int, dict[str, Any]] = {}

    def gather(self) -> None:
        """Post all that has come since the last call."""
        self._follow_devices()
        traces: dict[str, Trace] = {}
        for watcher in self._watchers.values():
            for _ in range(_MOST_AT_ONCE):
                if (record := watcher.get(0)) is None:
                    break
                self._take(record, traces)
        if traces:
            self._feed.add_points(traces)
        self._feed.post("trial_marks", [*self._trials.values()])
        self._feed.post("cameras", self._cameras)

    def close(self) -> None:
        while self._watchers:
            self._watchers.popitem()[1].close()
        self._cameras.clear()

    def _follow_devices(self) -> None:
        cards = self._bus.cards
        names = {n for n, card in cards.items() if card.device and card.kind not in HELPERS}
        names |= cards.keys() & {SCHEDULER}
        for name in self._watchers.keys() - names:
            self._watchers.pop(name).close()
            self._cameras.pop(name, None)
        for name in names - self._watchers.keys():
            self._watchers[name] = Watcher(self._bus, name, "trials" if name == SCHEDULER else "")

    def _take(self, record: Record, traces: dict[str, Trace]) -> None:
        kind, trace = record.WhichOneof("body"), None
        if kind == "blob" and record.blob.media_type in _PICTURES:
            self._cameras[record.source] = picture_url(record.blob.media_type, record.blob.data)
        elif kind == "trial":
            self._mark(record.trial)
        elif kind == "samples":
            trace = trace_of(record, self._speed())
        elif kind == "event" and (record.source, record.stream) not in _NOT_MEASUREMENTS:
            trace = None if record.stream in _ABOUT_A_CLOCK else _from_event(record)
        if trace:
            known = traces.setdefault(f"{record.source}/{record.stream}", trace)
            if known is not trace and known["channels"] == trace["channels"]:
                known["points"] += trace["points"]

    def _mark(self, trial: Trial) -> None:
        """Keep the latest trials' spans, on the traces' clock. An end of 0 is still to come."""
        span = {"start_s": trial.start_ns / 1e9, "end_s": trial.end_ns / 1e9}
        self._trials.pop(trial.number, None)
        self._trials[trial.number] = {"phase": trial.phase, "condition": trial.condition, **span}
        if len(self._trials) > _MOST_MARKS:
            del self._trials[next(iter(self._trials))]


def _time_s(record: Record) -> float:
    return (record.time_ns + record.clock_offset_ns) / 1e9


def trace_of(record: Record, speed: float) -> Trace | None:
    """Thin a record of samples to lows and highs, so that no spike is lost."""
    import numpy as np

    samples = record.samples
    try:
        stored = np.frombuffer(samples.data, samples.dtype).reshape(-1, len(samples.channels))
        rows = stored[:, :_MOST_CHANNELS].astype(float) * (samples.scale or 1.0)
        rate_hz = samples.rate_hz * speed
        starts = np.arange(0, len(rows), math.ceil(rate_hz * _POINT_S))
        lows, highs = np.minimum.reduceat(rows, starts), np.maximum.reduceat(rows, starts)
    except (TypeError, ValueError, ZeroDivisionError, OverflowError):
        return None  # any device may publish, and a faulty one must not end the console
    times = (_time_s(record) + starts / rate_hz).round(3).tolist()
    points = zip(times, lows.round(5).tolist(), highs.round(5).tolist(), strict=True)
    return {
        "channels": samples.channels[:_MOST_CHANNELS],
        "unit": samples.unit,
        "units": samples.units[:_MOST_CHANNELS],
        "points": [*points],
    }


def _from_event(record: Record) -> Trace | None:
    """Make a trace of an event's numbers, except whole ones, which count and do not measure."""
    fields = record.event.fields
    channels = sorted(name for name in fields if fields[name].HasField("number"))[:_MOST_CHANNELS]
    row = [fields[name].number for name in channels]
    points = [(round(_time_s(record), 3), row, row)]
    return {"channels": channels, "unit": "", "points": points} if channels else None
