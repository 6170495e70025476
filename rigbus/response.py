"""What a judge or a Python protocol is given of one finished trial."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rigbus.recording.reader import Run
    from rigbus.recording.series import Series


@dataclass(frozen=True)
class Response:
    """One trial's recorded data. `response["arena/analog"]["ADC0"]` is a NumPy array.

    Times are seconds from the trial's start. Changing an array changes nothing on disk.
    """

    _run: "Run" = field(repr=False)
    number: int
    """The trial's number in the recording."""
    bad: bool = False
    reason: str = ""
    """Why it is bad, or why it could not be judged."""

    @property
    def condition(self) -> str:
        return self._run.trial(self.number).condition

    @property
    def parameters(self) -> Mapping[str, Any]:
        return self._run.trial(self.number).parameters

    @property
    def streams(self) -> Mapping[str, str]:
        """The kind of each stream that the run has recorded so far, by `source/stream`."""
        return self._run.streams

    def __contains__(self, stream: str) -> bool:
        return stream in self.streams

    def __getitem__(self, stream: str) -> "Series":
        series = self._run.read(stream, self.number)
        return replace(series, time_s=series.time_s - self._start_s)

    def stimulus(self, output: str) -> "Series":
        """What an output of a DAQ played, sample for sample with its inputs."""
        series = self._run.stimulus(output, self.number)
        return replace(series, time_s=series.time_s - self._start_s)

    def events(self, stream: str) -> list[dict[str, Any]]:
        """A stream's records as plain data."""
        start_s, events = self._start_s, self._run.events(stream, self.number)
        return [event | {"time_s": event["time_s"] - start_s} for event in events]

    @property
    def _start_s(self) -> float:
        return self._run.trial(self.number).start_s
