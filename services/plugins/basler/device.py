"""The `basler` device."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar

from rigbus.bus.description import Range
from rigbus.device import RunInfo, TrialInfo
from rigbus.errors import InputError
from rigbus.v1.description_pb2 import Description

from ..camera.filming import FilmingDevice, Follow, Pixels, Quality
from .counts import COUNTS
from .simulator import EXPOSURE_MS

_LINE = "Line1"
_NOMINAL_FPS = 30.0  # It sets the key frames. Each frame has its own time in the video.
_OUR_FEATURES = re.compile(
    r"Trigger.*|Exposure(Time(Abs|Raw)?|Auto|Mode)|PixelFormat|AcquisitionMode"
)


class BaslerCamera(FilmingDevice):
    """A Basler camera that takes a frame at each of a DAQ's pulses, recorded as video."""

    streams: ClassVar = {
        **FilmingDevice.streams,
        "frames": "Each recorded frame, at the time of its `pulse`, with its `file` and `index`",
        COUNTS: "How many `pulses` and `frames` each `trial` had",
        "sensor": "The camera's model, serial number and main settings, at each run's start",
    }
    simulator = "rigbus.services.plugins.basler.simulator:TriggerWire"

    def __init__(
        self,
        trigger: str,
        line: str = _LINE,
        serial: str | int | None = None,
        exposure_ms: Annotated[float, Range(0.001, 1000)] = EXPOSURE_MS,
        width: Pixels = None,
        height: Pixels = None,
        follow: Follow = "trial",
        quality: Quality = 20,
        features: dict[str, Any] | None = None,
        simulator_port: int | None = None,
    ) -> None:
        try:  # only here, so that a computer without them can still check a protocol
            from ..camera.recorder import VideoRecorder
            from .emulator import keeping_alarms_away
            from .grabber import Feature, FrameGrabber
            from .shots import SILENCE_S, PulsedShots
        except ImportError as error:
            raise InputError(f"the camera needs {error.name}; install rigbus[basler]") from None
        link = self.service
        sizes = [Feature("Width", width, "width"), Feature("Height", height, "height")]
        wanted = [
            Feature("ExposureTime", exposure_ms * 1000, "exposure_ms"),
            *(size for size in sizes if size.value),
            *(Feature(name, value, f"features.{name}") for name, value in (features or {}).items()),
        ]
        named = None if serial is None else str(serial)
        with keeping_alarms_away():
            grabber = FrameGrabber(link, named, line, wanted, simulator_port)
            self._pulsed = PulsedShots(link, grabber, trigger)
            recorder = VideoRecorder(link, self._pulsed.shots(), _NOMINAL_FPS, quality, SILENCE_S)
        self._sensor = grabber.sensor
        super().__init__(recorder, follow)

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        if not re.fullmatch(r"Line\d+", line := settings.get("line", _LINE)):
            raise InputError(f"`line`: '{line}' is no input of a camera; write it like {_LINE}")
        for name, value in (settings.get("features") or {}).items():
            if not isinstance(value, str | int | float):
                raise InputError(f"`features.{name}`: give it one number or word")
            if _OUR_FEATURES.fullmatch(name):
                raise InputError(
                    f"`features.{name}`: the driver sets the trigger, the exposure and the pixel "
                    "format itself; remove it"
                )
        description = super().describe(settings)
        description.pulse_settings["trigger"] = settings["trigger"]
        description.pulse_busy_s = settings.get("exposure_ms", EXPOSURE_MS) / 1000
        return description

    def begin_run(self, run: RunInfo) -> None:
        super().begin_run(run)
        self.service.publish("sensor", self._sensor)
        self._pulsed.counts.judges = run.speed == 1  # No camera keeps up with a rehearsal.

    def begin_trial(self, trial: TrialInfo) -> None:
        self._count_for(trial.number, self.service.planned_ns)
        super().begin_trial(trial)

    def end_trial(self, trial: TrialInfo) -> None:
        self._count_for(0, self.service.planned_ns)
        super().end_trial(trial)

    def end_run(self, run: RunInfo) -> None:
        self._pulsed.catch_up()
        super().end_run(run)

    def make_safe(self) -> None:
        self._count_for(0, self.service.now_ns())
        super().make_safe()

    def release(self) -> None:
        self._pulsed.end()
        super().release()

    def _count_for(self, trial: int, time_ns: int) -> None:
        self._pulsed.do_at(time_ns, partial(self._pulsed.counts.begin, trial, time_ns))

    def _cut(self, target: tuple[Path, str] | None, time_ns: int) -> None:
        def cut() -> None:
            self._pulsed.is_filming = target is not None
            self._recorder.cut(target)

        self._pulsed.do_at(time_ns, cut)
