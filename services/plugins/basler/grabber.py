"""A Basler camera through pypylon: finding it, arming it, and taking its frames."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pypylon import genicam, pylon

from rigbus.device import Link
from rigbus.errors import HardwareError, InputError
from rigbus.words import nearest

from .emulator import EmulatorTrigger
from .pairing import Frame

_BUFFER_BYTES, _MOST_BUFFERS, _LEAST_BUFFERS = 256 << 20, 1000, 10
_TRIAL_FRAMES = 5
_TRIAL_FRAME_MS = 3000
_MOST_LOST = 30_000  # A longer step is the end of a GigE camera's 16-bit count.
# A trigger of another kind, left on by an earlier program, would hold every frame back.
_TRIGGERS = ("AcquisitionStart", "FrameBurstStart", "FrameStart")
_IF_PRESENT = {"AcquisitionFrameRateEnable": False, "ExposureAuto": "Off", "ExposureMode": "Timed"}
# A stored set of features replaces all the others, and binning changes the size.
_SET_FIRST = ("UserSet", "Binning", "Decimation")
_RECORDED = ("Width", "Height", "OffsetX", "OffsetY", "ExposureTime", "ExposureTimeAbs", "Gain")


class Feature(NamedTuple):
    """One of pylon's features, its value, and the path of the setting that asks for it."""

    name: str
    value: Any
    setting: str = ""


class FrameGrabber:
    """An armed camera. Under --sim it is pylon's emulator, triggered from `simulator_port`.

    least_ns: how long a frame takes at the least, from its trigger to this process.
    sensor: which camera it is, and how it is set. It keeps what an earlier program left there.
    """

    def __init__(
        self,
        link: Link,
        serial: str | None,
        line: str,
        features: Sequence[Feature],
        simulator_port: int | None,
    ) -> None:
        self._link = link
        self._number, self._block_id = 0, -1
        self._emulator_trigger: EmulatorTrigger | None = None
        with _reporting("cannot open the camera"), contextlib.ExitStack() as on_failure:
            self._camera = camera = pylon.InstantCamera(
                _emulated() if link.simulated else _found(serial)
            )
            on_failure.callback(camera.DestroyDevice)
            camera.Open()
            self._configure(features)
            info = camera.GetDeviceInfo()
            self.sensor = {"model": info.GetModelName(), "serial": info.GetSerialNumber()}
            self.sensor |= {name: self._node(name).Value for name in _RECORDED if self._has(name)}
            self.least_ns = self._time_frames()
            if not link.simulated:
                self._set("TriggerSource", line, "line")
            buffers = _BUFFER_BYTES // camera.PayloadSize.Value
            camera.MaxNumBuffer.Value = max(_LEAST_BUFFERS, min(buffers, _MOST_BUFFERS))
            camera.StartGrabbing()
            if simulator_port:
                self._emulator_trigger = EmulatorTrigger(camera, simulator_port, link.fail)
            on_failure.pop_all()

    def next_frame(self, timeout_s: float) -> Frame | None:
        with _reporting("it stopped answering"):
            result = self._camera.RetrieveResult(
                round(timeout_s * 1000), pylon.TimeoutHandling_Return
            )
            latest_ns = self._link.now_ns() - self.least_ns
            if not result.IsValid():
                if self._camera.IsCameraDeviceRemoved() or not self._camera.IsGrabbing():
                    raise HardwareError("it was removed")
                return None
            with result:
                step, self._block_id = result.BlockID - self._block_id, result.BlockID
                self._number += step if 0 < step < _MOST_LOST else 1
                picture = result.GetArray() if result.GrabSucceeded() else None
            return Frame(self._number, latest_ns, picture)

    def close(self) -> None:
        if self._emulator_trigger:
            self._emulator_trigger.close()
        self._camera.DestroyDevice()

    def _configure(self, features: Sequence[Feature]) -> None:
        for feature in features:
            if feature.name.startswith(_SET_FIRST):
                self._set_wanted(feature)
        for trigger in _TRIGGERS:
            if trigger in self._camera.TriggerSelector.Symbolics:
                self._set("TriggerSelector", trigger)
                self._set("TriggerMode", "On" if trigger == "FrameStart" else "Off")
        for name, value in _IF_PRESENT.items():
            if self._has(name):
                self._set(name, value)
        self._set("PixelFormat", "Mono8")
        for feature in features:
            if feature.name in ("OffsetX", "OffsetY"):  # an earlier one may leave no room
                self._set_wanted(feature._replace(value=0))
        for feature in features:
            if not feature.name.startswith(_SET_FIRST):
                self._set_wanted(feature)
        self._set("TriggerSelector", "FrameStart")
        self._set("TriggerActivation", "RisingEdge")
        self._set("TriggerSource", "Software")

    def _set_wanted(self, feature: Feature) -> None:
        name, value, setting = feature
        if name == "ExposureTime" and not self._has(name):
            self._set("ExposureTimeAbs", value, setting)  # as the older GigE cameras call it
        elif self._link.simulated and not self._has(name):
            self._link.log("WARNING", f"the emulator has no feature '{name}', so it is not set")
        else:
            self._set(name, value, setting)

    def _time_frames(self) -> int:
        camera, times_ns, damage = self._camera, [], ""
        camera.StartGrabbing()
        for _ in range(_TRIAL_FRAMES):
            if camera.CanWaitForFrameTriggerReady():
                camera.WaitForFrameTriggerReady(_TRIAL_FRAME_MS)
            triggered_ns = self._link.now_ns()
            camera.ExecuteSoftwareTrigger()
            with camera.RetrieveResult(_TRIAL_FRAME_MS) as result:
                if result.GrabSucceeded():
                    times_ns.append(self._link.now_ns() - triggered_ns)
                else:
                    damage = result.GetErrorDescription().rstrip(".")
        camera.StopGrabbing()
        if not times_ns:
            raise HardwareError(
                f"every frame arrives damaged ({damage}); check its cable, and try pylon Viewer"
            )
        return min(times_ns)

    def _node(self, name: str) -> Any:
        return self._camera.GetNodeMap().GetNode(name)

    def _has(self, name: str) -> bool:
        return bool(genicam.IsAvailable(self._node(name)))

    def _set(self, name: str, value: Any, setting: str = "") -> None:
        """An error begins with the path of its setting, by which its line is found."""
        camera = f"`{setting}`: the camera" if setting else "the camera"
        if not self._has(name):
            raise InputError(f"{camera} has no feature '{name}'; look it up in pylon Viewer")
        text = str(int(value) if isinstance(value, bool) else value)
        try:
            self._node(name).FromString(text)
        except genicam.GenericException as error:
            raise InputError(
                f"{camera} refuses {name} {value} ({_reason(error)}); change that setting"
            ) from None


def _emulated() -> Any:
    """Only the emulator's transport layer is asked, so no network or USB port is searched."""
    os.environ["PYLON_CAMEMU"] = "1"
    layer = pylon.TlFactory.GetInstance().CreateTl("BaslerCamEmu")
    return layer.CreateDevice(layer.EnumerateDevices()[0])


def _found(serial: str | None) -> Any:
    factory = pylon.TlFactory.GetInstance()
    cameras = {info.GetSerialNumber(): info for info in factory.EnumerateDevices()}
    if not cameras:
        raise HardwareError("no Basler camera was found; connect it")
    if serial is None and len(cameras) > 1:
        raise InputError(f"`serial`: there are several cameras; give {' or '.join(cameras)}")
    if serial is not None and serial not in cameras:
        raise HardwareError(
            f"there is no camera {serial}; connect it, or {nearest(serial, cameras)}"
        )
    return factory.CreateDevice(cameras[serial or next(iter(cameras))])


@contextlib.contextmanager
def _reporting(what: str) -> Iterator[None]:
    try:
        yield
    except genicam.GenericException as error:
        raise HardwareError(f"{what}: {_reason(error)}") from None


def _reason(error: Exception) -> str:
    """pylon's own words, without the place in its source."""
    return re.split(r" : \w+ thrown", str(error))[0].rstrip(".")
