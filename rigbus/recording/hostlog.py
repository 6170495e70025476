"""The G4 Host's own logs, as streams on the run's clock.

Each log is a folder of TDMS files, timed in microseconds from an unknown zero. The panel host
puts a marker in it at each trial's start, and records when it did so, which ties the two clocks.
A log that cannot be read or tied is left out, and named in `problems`.
"""

import functools
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rigbus.recording.folder import FILES

if TYPE_CHECKING:
    from rigbus.recording.series import Series
    from rigbus.recording.tdms import TiedLog

HOST = "tdms"
"""The source under which the logs' streams appear."""
FRAMES = "frames"

_SIGNAL = re.compile(r"(ADC\d+|AO\d+|Frame).*(Time|Volts|Position)")


class HostLogs:
    """Reads a run's G4 Host logs as streams. It opens no file until it is asked for data."""

    def __init__(self, folder: Path, markers: Callable[[str], Mapping[int, float]]) -> None:
        """Prepare to read the logs in a run's folder.

        `markers(source)` gives the run's seconds at which each trial's marker was sent.
        """
        self._folder = folder
        self._markers = functools.cache(markers)
        self._tied: dict[Path, TiedLog | None] = {}
        self.problems: list[str] = []

    @functools.cached_property
    def _files(self) -> dict[Path, dict[tuple[str, str], Path]]:
        logs: dict[Path, dict[tuple[str, str], Path]] = {}
        for path in sorted((self._folder / FILES).glob("*/tdms/*/*.tdms")):
            logs.setdefault(path.parent, {})[_content_of(path)] = path
        return logs

    @property
    def streams(self) -> list[str]:
        signals = {signal for files in self._files.values() for signal, _ in files if signal}
        return [f"{HOST}/{signal}" for signal in sorted(signals)]

    @property
    def uncertainty_s(self) -> float | None:
        """How far the markers disagree, in the run's seconds."""
        spreads = (log.uncertainty_s for log in self._logs())
        return max((spread for spread in spreads if spread is not None), default=None)

    def read(
        self, stream: str, start_s: float, end_s: float, blocks: Collection[int] | None
    ) -> "Series":
        """Read a stream between two times, from the logs of `blocks`, or of all if that is None."""
        from rigbus.recording.series import join

        pieces = []
        for log in self._logs(blocks):
            try:
                pieces.append(log.read(stream.removeprefix(f"{HOST}/"), start_s, end_s))
            except ValueError as error:
                self._note(log.folder, error)
        return join([piece for piece in pieces if piece])

    def pieces(self, stream: str) -> Iterator["Series"]:
        for log in self._logs():
            try:
                yield from log.pieces(stream.removeprefix(f"{HOST}/"))
            except ValueError as error:
                self._note(log.folder, error)

    def commands(self) -> list[dict[str, Any]]:
        """What the Host says it received: `time_s`, `name` and `data`."""
        return [command for log in self._logs() for command in log.commands()]

    def _logs(self, blocks: Collection[int] | None = None) -> list["TiedLog"]:
        folders = [
            folder
            for folder in self._files
            if blocks is None or folder.name.startswith(tuple(f"{n:03}_" for n in blocks))
        ]
        return [log for folder in folders if (log := self._tie(folder))]

    def _tie(self, folder: Path) -> "TiedLog | None":
        from rigbus.recording.tdms import TiedLog

        if folder not in self._tied:
            self._tied[folder] = None
            try:
                sent_s = self._markers(folder.parent.parent.name)
                self._tied[folder] = TiedLog(folder, self._files[folder], sent_s)
            except ValueError as error:
                self._note(folder, error)
        return self._tied[folder]

    def _note(self, folder: Path, error: ValueError) -> None:
        place = folder.relative_to(self._folder).as_posix()
        if (problem := f"the Host's log {place} is left out: {error}") not in self.problems:
            self.problems.append(problem)


def _content_of(path: Path) -> tuple[str, str]:
    """A file's signal and column, told from its name as the labs' importers do."""
    if match := _SIGNAL.search(path.name):
        signal = FRAMES if match[1] == "Frame" else match[1]
        return signal, "time" if match[2] == "Time" else "value"
    return "", "commands"
