"""What every camera that rigbus records has in common: when to record, and under what name."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from rigbus.bus.description import Range, command, query
from rigbus.device import BlockInfo, Device, RunInfo, TrialInfo

if TYPE_CHECKING:
    from .recorder import VideoRecorder

Follow = Literal["trial", "block", "none"]
Pixels = Annotated[int, Range(2, 16384)] | None
Quality = Annotated[int, Range(0, 51)]


class FilmingDevice(Device):
    """Starts and ends a recorder's videos, by the run's trials or blocks or by command."""

    streams: ClassVar = {
        "frames": "Each recorded frame: its `number`, its `file`, and its `index` in that file",
        "preview": "A small JPEG picture, four times a second; not recorded",
    }
    has_outputs = False

    def __init__(self, recorder: "VideoRecorder", follow: Follow) -> None:
        self._recorder, self._follow = recorder, follow
        self._folder = self.service.folder
        self._block = ""
        self._recording = False

    @command(barrier=False, setting="recording")
    def start_recording(self, name: str = "video") -> None:
        """End any video and start another."""
        self._recording = True
        self._cut((self._folder, name), self.service.planned_ns)

    @command(barrier=False, setting="recording")
    def stop_recording(self) -> None:
        """End the video."""
        self._recording = False
        self._cut(None, self.service.planned_ns)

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
        self._recording = False
        self._cut(None, self.service.now_ns())

    def release(self) -> None:
        self._recorder.close()

    def _cut(self, target: tuple[Path, str] | None, time_ns: int) -> None:
        """End any video at a time that has just passed, and start another if there is a target."""
        self._recorder.cut(target)
