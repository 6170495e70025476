"""A camera, on PyAV: when to record, and under what name."""

from typing import Annotated, Any, ClassVar, Literal

from rigbus.bus.description import Range, command, query
from rigbus.device import BlockInfo, Device, RunInfo, TrialInfo
from rigbus.errors import InputError

Pixels = Annotated[int, Range(2, 16384)] | None


class Camera(Device):
    """A USB camera, a network stream, a video file or a test picture, recorded as video."""

    streams: ClassVar = {
        "frames": "Each recorded frame: its `number`, its `file`, and its `index` in that file",
        "preview": "A small JPEG picture, four times a second; not recorded",
    }
    has_outputs = False

    def __init__(
        self,
        source: str | int,
        follow: Literal["trial", "block", "none"] = "trial",
        width: Pixels = None,
        height: Pixels = None,
        fps: Annotated[float, Range(0.1, 1000)] | None = None,
        quality: Annotated[int, Range(0, 51)] = 20,
        options: dict[str, Any] | None = None,
    ) -> None:
        try:  # only here, so that a computer without PyAV can still check a protocol
            from .recorder import VideoRecorder
            from .sources import CaptureFormat, open_source
        except ImportError as error:
            raise InputError(f"the camera needs {error.name}; install rigbus[camera]") from None
        service = self.service
        wanted = CaptureFormat(width, height, fps)
        shots, fps = open_source(
            str(source), wanted, options or {}, service.simulated, service.now_ns
        )
        self._recorder = VideoRecorder(service, shots, fps, quality)
        self._follow = follow
        self._folder = service.folder
        self._block = ""
        self._recording = False

    @command(barrier=False, setting="recording")
    def start_recording(self, name: str = "video") -> None:
        """End any video and start another."""
        self._recording = True
        self._recorder.cut((self._folder, name))

    @command(barrier=False, setting="recording")
    def stop_recording(self) -> None:
        """End the video."""
        self._recording = False
        self._recorder.cut(None)

    @query
    def status(self) -> dict[str, int]:
        """Whether it is recording, and how many frames were taken and dropped since it opened."""
        recorder = self._recorder
        return {"recording": self._recording, "taken": recorder.taken, "dropped": recorder.dropped}

    def begin_run(self, run: RunInfo) -> None:
        self.stop_recording()
        self._folder = run.folder

    def begin_block(self, block: BlockInfo) -> None:
        self._block = f"block_{block.number:03}_{block.name}"

    def begin_trial(self, trial: TrialInfo) -> None:
        if self._follow == "trial":
            self.start_recording(f"trial_{trial.number:05}_{trial.condition}")
        elif self._follow == "block" and not self._recording:  # as after an interruption, too
            self.start_recording(self._block)

    def end_trial(self, trial: TrialInfo) -> None:
        if self._follow == "trial":
            self.stop_recording()

    def end_block(self, block: BlockInfo) -> None:
        if self._follow == "block":
            self.stop_recording()

    def end_run(self, run: RunInfo) -> None:
        self._recording, self._folder = False, self.service.folder
        self._recorder.cut(None).wait()

    def make_safe(self) -> None:
        self.stop_recording()

    def release(self) -> None:
        self._recorder.close()
