"""A camera behind the BIAS program.

BIAS takes a file name and the choice to record only between captures, and ends a video only when
capture stops. Protocols ask in any order, so each command here stops and starts capture as needed.
"""

import glob
import json
import math
from datetime import datetime
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Annotated, Any, ClassVar

from rigbus.bus.description import Range, command
from rigbus.device import Device, RunInfo, Timer
from rigbus.errors import HardwareError
from rigbus.files import safe_name

from .wire import ask, reach

Port = Annotated[int, Range(1, 65535)] | None
Rate = Annotated[float, Range(1)] | None

_DEFAULT_IP, _DEFAULT_PORT = "127.0.0.1", 5010
_STATUS_TIMEOUT_S = 2.0
_WATCH_NS = 1_000_000_000
_RATE_TOLERANCE = 0.01


class BiasCamera(Device):
    """A camera that BIAS controls."""

    streams: ClassVar = {
        "videos": "The `path` asked for as a video starts; its `file` and `frames` as it ends",
        "timestamps": "The camera's `time_stamp` and `frame`: every second, and when asked",
    }
    simulator = f"{__package__}.simulator:BiasServer"
    has_outputs = False

    def __init__(
        self,
        ip: str | None = None,
        port: Port = None,
        bias_executable: str | None = None,
        config_path: str | None = None,
        saveDir: str | None = None,
        video_file: str | None = None,
        frame_rate: Rate = None,
        video_format: str | None = None,
    ) -> None:
        self._address = (ip or _DEFAULT_IP, port or _DEFAULT_PORT)
        self._executable = None if self.service.simulated else bias_executable
        self._config_path = config_path
        self._save_dir = saveDir
        self._frame_rate = frame_rate
        self._video_format = video_format
        self._folder = self.service.folder
        self._attached = False
        self._logging = False
        self._next_name = video_file
        self._last_name = "video"
        self._video: str | None = None
        self._watch: Timer | None = None
        if ip and port:  # otherwise the protocol's `connect` says where BIAS is
            self.connect()

    @command(setting="connection")
    def connect(self, ip: str | None = None, port: Port = None) -> None:
        """Attach the camera and configure it, starting BIAS if it is not running."""
        address = (ip or self._address[0], port or self._address[1])
        if address != self._address and not self.service.simulated:
            self.disconnect()
            self._address = address
        if not (self._attached and self._status()["connected"]):
            reach(self._address, self._executable)
            self._ask("connect")
            self._attached = True
            self._configure()

    @command(setting="connection")
    def disconnect(self) -> None:
        """End any capture and release the camera. BIAS stays open."""
        if self._attached:
            self.stopCapture()
            self._ask("disconnect")
            self._attached = False

    @command(setting=True)
    def initialize(self, fps: Rate = None, resolution: list[int] | None = None) -> None:
        """Attach the camera and set its frame rate."""
        if resolution:
            self.service.log("WARNING", "'resolution' is ignored; set it in BIAS's configuration")
        self._frame_rate = fps or self._frame_rate
        self.loadConfiguration()

    @command(setting=True)
    def loadConfiguration(self, config_path: str | None = None) -> None:
        """Load a configuration file that is on BIAS's computer."""
        self._config_path = config_path or self._config_path
        if self._attached:
            self._configure()
        else:
            self.connect()

    @command
    def saveConfig(self, config_file: str = "bias_config.json") -> None:
        """Save BIAS's configuration beside the videos."""
        self.connect()
        self._ask("save-configuration", self._place(config_file))

    @command(setting="logging")
    def enableLogging(self) -> None:
        """Record every capture, the present one included."""
        self._logging = True
        if self._watch and not self._video:
            self.startCapture()

    @command(setting="logging")
    def disableLogging(self) -> None:
        """Record no capture until a file is named."""
        self._logging, self._next_name = False, None
        self.stopRecording()

    @command(setting="capture/file")
    def setVideoFile(self, filename: str) -> None:
        """Record the present capture, or else the next one, under this name."""
        self._next_name = filename
        if self._watch:
            self.startRecording()

    @command(setting="capture/running")
    def startCapture(self) -> None:
        """Start the camera. It records if a file has been named or logging is enabled."""
        if not self._video:
            self._capture(record=self._logging or self._next_name is not None)

    @command(setting="capture/running")
    def startPreview(self) -> None:
        """Start the camera without recording."""
        self._capture(record=False)

    @command(setting="capture/running")
    def startRecording(self, filename: str | None = None) -> None:
        """Start a new video."""
        self._next_name = filename or self._next_name
        self._capture(record=True)

    @command(setting="capture/running")
    def stopRecording(self) -> None:
        """End the video. The camera goes on without recording."""
        if self._video:
            self._capture(record=False)

    @command(setting="capture")
    def stopCapture(self) -> None:
        """Stop the camera, which ends any video."""
        if self._watch:
            self._watch.cancel()
        video, self._video, self._watch = self._video, None, None
        if self._attached and self._status()["capturing"]:
            self._ask("stop-capture")
        if video:
            ended = {"path": video, "file": self._find(video), "frames": self.getFrameCount()}
            self.service.publish("videos", ended)

    preview, stop = startPreview, stopCapture

    @command(barrier=False)
    def getTimestamp(self) -> dict[str, Any]:
        """Record the camera's time and frame number against the rig's clock."""
        return self._stamp(self._status())

    @command(barrier=False)
    def getFrameCount(self) -> int:
        """The number of frames in this capture."""
        return int(self._status()["frameCount"])

    def begin_run(self, run: RunInfo) -> None:
        self._folder = run.folder

    def end_run(self, run: RunInfo) -> None:
        self._folder = self.service.folder

    def make_safe(self) -> None:
        self.stopCapture()

    def release(self) -> None:
        self.disconnect()

    def _configure(self) -> None:
        self.stopCapture()
        if self._config_path:
            self._ask("load-configuration", self._config_path)
            self._logging = self._status()["logging"]
        if self._frame_rate or self._video_format:
            configuration = self._ask("get-configuration")
            if self._frame_rate:
                # Without these two, the camera takes no notice of the value.
                wanted = {"absoluteControl": True, "autoActive": False}
                _rate_in(configuration).update(wanted, absoluteValue=self._frame_rate)
            if self._video_format:
                configuration["logging"]["format"] = self._video_format.lstrip(".")
            self._ask("set-configuration", json.dumps(configuration))
        if self._frame_rate:
            rate = _rate_in(self._ask("get-configuration"))["absoluteValue"]
            if not math.isclose(rate, self._frame_rate, rel_tol=_RATE_TOLERANCE):
                self.service.log(
                    "WARNING",
                    f"the camera runs at {rate:g} frames a second, not {self._frame_rate:g}; "
                    "choose a rate that it has, or a smaller image in BIAS",
                )

    def _capture(self, *, record: bool) -> None:
        self.connect()
        self.stopCapture()
        self._last_name = self._next_name or self._last_name
        video = self._video_path(self._last_name) if record else None
        if video:
            self._ask("set-video-file", video)
        self._ask("enable-logging" if video else "disable-logging")
        self._ask("start-capture")
        if video:
            self._video, self._next_name = video, None
            self.service.publish("videos", {"path": video})
        self._look_again()

    def _look_again(self) -> None:
        def look() -> None:
            status = self._status()
            if not status["capturing"]:
                raise HardwareError("BIAS stopped capturing by itself; check its window and timer")
            self._stamp(status)
            self._look_again()

        self._watch = self.service.call_at(self.service.now_ns() + _WATCH_NS, look)

    def _stamp(self, status: dict[str, Any]) -> dict[str, Any]:
        stamp = {"time_stamp": status["timeStamp"], "frame": status["frameCount"]}
        self.service.publish("timestamps", {**stamp, "path": self._video})
        return stamp

    def _video_path(self, filename: str) -> str:
        """A path for a new video, with the time in its name and no dot.

        Names recur with each repetition, and BIAS drops all that follows a dot.
        """
        given = PureWindowsPath(filename)  # which reads either kind of slash
        stem = safe_name(given.stem).replace(".", "_")
        moment = f"{datetime.now():%Y%m%d_%H%M%S_%f}"
        return self._place(filename.removesuffix(given.name) + f"{stem}_{moment}")

    def _find(self, video: str) -> str | None:
        """The file or folder that BIAS wrote, if it is on this computer.

        BIAS adds to the name that it is given, and has no command that tells the result.
        """
        asked = Path(video)
        if not (self._is_local and asked.is_absolute()):
            return None
        if found := min(asked.parent.glob(f"{glob.escape(asked.name)}*"), default=None):
            return found.as_posix()
        self.service.log(
            "WARNING", f"BIAS wrote no video at {video}; check its window and the disk"
        )
        return None

    @property
    def _is_local(self) -> bool:
        return self._address[0] in (_DEFAULT_IP, "localhost")

    def _place(self, filename: str) -> str:
        """Where a file goes. A rehearsal puts nothing among a lab's real videos."""
        place = self._wanted_place(filename)
        if self.service.simulated and Path(place).is_absolute():
            return (self._folder / PureWindowsPath(place).name).as_posix()
        return place

    def _wanted_place(self, filename: str) -> str:
        """Where a file goes on BIAS's computer, whose system may differ from this one's."""
        given = PureWindowsPath(filename)
        if given.anchor:
            return filename
        if self._save_dir:
            folder = self._save_dir
        elif self._is_local:
            folder = self._folder.as_posix()
        else:
            folder = PureWindowsPath(self._ask("get-video-file")).parent.as_posix()
        return str(PurePosixPath(folder, given.name))

    def _status(self) -> dict[str, Any]:
        return dict(ask(self._address, "get-status", timeout_s=_STATUS_TIMEOUT_S))

    def _ask(self, request: str, value: str | None = None) -> Any:
        return ask(self._address, request, value)


def _rate_in(configuration: dict[str, Any]) -> dict[str, Any]:
    rate: dict[str, Any] = configuration["camera"]["properties"]["frameRate"]
    return rate
