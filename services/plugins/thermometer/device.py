"""Thermocouples on a National Instruments module. They are read and recorded all the time."""

import re
import statistics
import threading
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from rigbus.bus.description import Range, command
from rigbus.device import Device, RunInfo
from rigbus.errors import CommandError, HardwareError, InputError
from rigbus.v1.description_pb2 import Description

from ..new_files import new_file
from .files import Table, save_plot
from .nidaq import NiThermocouples
from .simulator import SimulatedThermocouples

Seconds = Annotated[float, Range(0, 500)]

_CHANNEL = re.compile(r"ai\d+")
_LEAST_SILENCE_S = 2.0
_SAMPLES_MISSED = 3


class Thermometer(Device):
    """Thermocouples, in degrees Celsius."""

    streams: ClassVar = {"temperature": "Each sample: one field a channel, and their `temperature`"}
    has_outputs = False

    def __init__(
        self,
        device_id: str | None = None,
        channels: list[str] | str = "ai0",
        vendor: Literal["ni"] = "ni",
        measurement_type: Literal["Thermocouple"] = "Thermocouple",
        thermocouple_type: Literal["B", "E", "J", "K", "N", "R", "S", "T"] = "K",
        sample_rate: Annotated[float, Range(0.2, 100)] = 7.0,
        sample_duration: Seconds = 1.0,
        generate_plots: bool = True,
    ) -> None:
        self._channels = [channels] if isinstance(channels, str) else channels
        self._duration_s, self._plots = sample_duration, generate_plots
        self._source: NiThermocouples | SimulatedThermocouples
        if self.service.simulated:
            self._source = SimulatedThermocouples(len(self._channels), sample_rate)
        elif device_id:
            self._source = NiThermocouples(
                device_id, self._channels, thermocouple_type, sample_rate
            )
        else:
            raise InputError("the thermometer has no `device_id`; add it, as NI MAX shows it")
        self._rate_hz = self._source.rate_hz
        self._folder = self.service.folder
        self._sampled = threading.Condition()
        self._window: list[list[float]] | None = None
        self._table: Table | None = None
        self._closing = False
        self._expect_samples()
        self._reader = threading.Thread(target=self._read, name="thermometer", daemon=True)
        self._reader.start()

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        given = settings.get("channels", "ai0")
        names = given if isinstance(given, list) else [given]
        if not 0 < len(names) == len({*filter(_CHANNEL.fullmatch, map(str, names))}):
            raise InputError(
                f"`channels` must name each input once, as in [ai0, ai1], not {given!r}"
            )
        return super().describe(settings)

    @command
    def get_temperature(self, sample_duration: Seconds | None = None) -> dict[str, Any]:
        """Wait that long, and give each channel's mean, minimum and maximum."""
        return _summarise(self._collect(sample_duration))

    @command
    def log_temperature(
        self, sample_duration: Seconds | None = None, generate_plots: bool | None = None
    ) -> dict[str, Any]:
        """As get_temperature, and save a plot."""
        series = self._collect(sample_duration)
        if self._plots if generate_plots is None else generate_plots:
            try:
                save_plot(self._new_file(None, ".png"), series, self._rate_hz)
            except ImportError:
                self.service.log("WARNING", "no plot was saved; install rigbus[plot]")
        return _summarise(series)

    @command(barrier=False, setting="table")
    def startContinuousLogging(self, filename: str | None = None) -> None:
        """Write the samples to a CSV file as well."""
        with self._sampled:
            if self._table is None:
                self._table = Table(self._new_file(filename, ".csv"), self._channels, self._rate_hz)

    @command(barrier=False, setting="table")
    def stopContinuousLogging(self) -> None:
        """Close the CSV file."""
        with self._sampled:
            if self._table:
                self._table.close()
            self._table = None

    def begin_run(self, run: RunInfo) -> None:
        self._folder = run.folder
        if isinstance(self._source, SimulatedThermocouples):
            self._source.speed = run.speed
            self._expect_samples(run.speed)

    def end_run(self, run: RunInfo) -> None:
        self.stopContinuousLogging()
        self._folder = self.service.folder

    def make_safe(self) -> None:
        """Cut any reading short, so that Stop need not wait for it. There is no output."""
        with self._sampled:
            self._window = None
            self._sampled.notify_all()

    def release(self) -> None:
        self._closing = True
        self._reader.join()
        self.stopContinuousLogging()
        self._source.close()

    def _expect_samples(self, speed: float = 1.0) -> None:
        period_s = 1 / self._rate_hz / min(speed, 1)
        self.service.expect("temperature", max(_LEAST_SILENCE_S, _SAMPLES_MISSED * period_s))

    def _read(self) -> None:
        try:
            while not self._closing:
                sample = self._source.read()
                fields = dict(zip(self._channels, sample, strict=True))
                fields["temperature"] = statistics.fmean(sample)
                self.service.publish("temperature", fields)
                with self._sampled:
                    if self._table:
                        self._table.add(sample)
                    if self._window is not None:
                        self._window.append(sample)
                        self._sampled.notify_all()
        except (HardwareError, OSError) as error:
            self.service.fail(str(error))
            self.make_safe()

    def _collect(self, duration_s: float | None) -> dict[str, list[float]]:
        duration_s = self._duration_s if duration_s is None else duration_s
        wanted = max(1, round(duration_s * self._rate_hz))
        samples: list[list[float]] = []
        with self._sampled:
            self._window = samples
            self._sampled.wait_for(lambda: self._window is None or len(samples) >= wanted)
            self._window = None
        if len(samples) < wanted:
            raise CommandError("the reading was cut short")
        return {name: [row[i] for row in samples[:wanted]] for i, name in enumerate(self._channels)}

    def _new_file(self, filename: str | None, suffix: str) -> Path:
        name = filename or f"temperature_{datetime.now():%Y%m%d_%H%M%S}"
        return new_file(self._folder, name, suffix)


def _summarise(series: dict[str, list[float]]) -> dict[str, Any]:
    return {
        name: {"mean": statistics.fmean(values), "minimum": min(values), "maximum": max(values)}
        for name, values in series.items()
    }
