"""The G4 Host's own logs, as streams on the run's clock.

Each log is a folder of TDMS files, timed in microseconds from an unknown zero. It is tied to the
run's clock by the trials' markers, or else by the starts of its displays. Failing both it keeps its
own clock. That, and every file that cannot be read, is named in `problems`.
"""

import functools
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rigbus.arena.display import STILL_MODE
from rigbus.arena.g4 import log_names
from rigbus.recording.folder import FILES

if TYPE_CHECKING:
    from rigbus.recording.host_clock import HostClock
    from rigbus.recording.series import Series
    from rigbus.recording.tdms import LoggedCommand, LoggedSignals

HOST = "tdms"
"""The source under which the logs' streams appear."""
FRAMES = "frames"

_SIGNAL = re.compile(r"(ADC\d+|AO\d+|Frame).*(Time|Volts|Position)")
_LOG_FILE = re.compile(rf"{FILES}/[\w-]+/tdms/\w[\w-]*/[\w -]+\.tdms")
_JITTER_S = 0.05
"""In real seconds, how much later one command may reach the Host than another."""


@dataclass
class _Folder:
    """The files of one log, sorted by their names as the labs' importer does."""

    path: Path
    signals: dict[tuple[str, str], Path] = field(default_factory=dict)
    others: list[Path] = field(default_factory=list)
    has_spi_traffic: bool = False

    @property
    def source(self) -> str:
        return self.path.parent.parent.name

    @property
    def block(self) -> int:
        number = self.path.name.partition("_")[0]
        return int(number) if number.isdecimal() else 0

    def add(self, path: Path) -> None:
        if "MOSI" in path.name:
            self.has_spi_traffic = True
        elif match := _SIGNAL.search(path.name):
            signal = FRAMES if match[1] == "Frame" else match[1]
            self.signals[signal, "time" if match[2] == "Time" else "value"] = path
        else:
            self.others.append(path)


@dataclass(frozen=True)
class _Log:
    """A log that has been opened, and its clock."""

    folder: _Folder
    signals: "LoggedSignals"
    commands: list["LoggedCommand"]
    clock: "HostClock"
    is_tied: bool


class HostLogs:
    """Reads a run's G4 Host logs as streams. It opens no file until it is asked for data.

    listed: the size of each file that the run should have, by its path within the run.
    events: gives the events of one of the run's streams.
    blocks_s: when each block began.
    """

    def __init__(
        self,
        folder: Path,
        listed: Mapping[str, int],
        events: Callable[[str], list[dict[str, Any]]],
        blocks_s: Mapping[int, float],
        speed: float,
    ) -> None:
        self._folder, self._blocks_s, self._speed = folder, blocks_s, speed
        self._listed = listed
        self._events = functools.cache(events)
        self._opened: dict[Path, _Log] = {}
        self.problems: list[str] = []
        self.unreadable: list[str] = []
        """Those of the problems that mean lost data."""

    @functools.cached_property
    def _folders(self) -> list[_Folder]:
        places = [path for path in (self._folder / FILES).glob("*/tdms/*") if path.is_dir()]
        files = {path for place in places for path in place.glob("*.tdms")}
        # A file that has gone since the run was closed must be missed, and not passed over.
        files |= {self._folder / path for path in self._listed if _LOG_FILE.fullmatch(path)}
        folders = {place: _Folder(place) for place in places}
        for path in sorted(files):
            folders.setdefault(path.parent, _Folder(path.parent)).add(path)
        return [folders[place] for place in sorted(folders)]

    @property
    def exist(self) -> bool:
        return bool(self._folders)

    @property
    def streams(self) -> list[str]:
        signals = {signal for folder in self._folders for signal, _ in folder.signals}
        return [f"{HOST}/{signal}" for signal in sorted(signals)]

    @property
    def uncertainty_s(self) -> float | None:
        """How far the markers or starts of one log disagree, in the run's seconds."""
        spreads = (log.clock.spread_s for log in self._logs())
        return max((spread for spread in spreads if spread is not None), default=None)

    @property
    def all_are_tied(self) -> bool:
        return all(log.is_tied for log in self._logs() if log.folder.signals)

    @property
    def tied_spans_s(self) -> list[tuple[float, float]]:
        """The times of the first and last entry of each log that is on the run's clock."""
        spans_s = []
        for log in (log for log in self._logs() if log.is_tied):
            edges_us = [log.commands[0].time_us, log.commands[-1].time_us, *log.signals.edges_us()]
            spans_s.append((log.clock.run_s(min(edges_us)), log.clock.run_s(max(edges_us))))
        return spans_s

    def read(
        self, stream: str, start_s: float, end_s: float, blocks: Collection[int] | None
    ) -> "Series":
        """Read a stream between two times, from the logs of `blocks`, or of all if that is None.

        Blocks are named for a trial, which cannot be cut from a log that is on its own clock.
        """
        from rigbus.recording.series import join

        signal, pieces = stream.removeprefix(f"{HOST}/"), []
        for log in self._logs(blocks):
            try:
                if log.is_tied or blocks is None:
                    pieces.append(log.signals.read(signal, log.clock, start_s, end_s))
            except ValueError as error:
                self._note_unreadable(log.folder, error)
        return join([piece for piece in pieces if piece])

    def pieces(self, stream: str, *, tied_only: bool = False) -> Iterator["Series"]:
        for log in (log for log in self._logs() if log.is_tied or not tied_only):
            try:
                yield from log.signals.pieces(stream.removeprefix(f"{HOST}/"), log.clock)
            except ValueError as error:
                self._note_unreadable(log.folder, error)

    def commands(self) -> list[dict[str, Any]]:
        """What the Host says it received: `time_s`, `name` and `data`."""
        return [
            {"time_s": log.clock.run_s(command.time_us), "name": command.name, "data": command.data}
            for log in self._logs()
            for command in log.commands
        ]

    def _logs(self, blocks: Collection[int] | None = None) -> list[_Log]:
        folders = [folder for folder in self._folders if blocks is None or folder.block in blocks]
        for folder in folders:
            if folder.path not in self._opened:
                self._opened[folder.path] = self._open(folder)
        return [self._opened[folder.path] for folder in folders]

    def _open(self, folder: _Folder) -> _Log:
        from rigbus.recording import tdms

        on_loss = functools.partial(self._note_unreadable, folder)
        signals = tdms.LoggedSignals(folder.signals, on_loss, functools.partial(self._note, folder))
        commands = []
        try:
            commands = tdms.read_commands(folder.others, on_loss)
        except ValueError as error:
            on_loss(error)
        for path in filter(self._was_emptied, folder.signals.values()):
            on_loss(f"{path.name} is empty")
        if not (folder.signals or folder.has_spi_traffic):
            self._note(folder, "has no file of samples")
        if folder.has_spi_traffic and not any(name.startswith("ADC") for name, _ in folder.signals):
            self._note(folder, "has no analog inputs, because SPI debugging was on")
        if clock := self._by_markers(folder, commands) or self._by_starts(folder, commands):
            return _Log(folder, signals, commands, clock, is_tied=True)
        if folder.signals:
            self._note(
                folder,
                "is on the Host's own clock, counted from its block's start, because it has no "
                "marker or start to tie it by; its times may be off by seconds",
            )
        first_us = commands[0].time_us if commands else min(signals.edges_us(), default=0.0)
        return _Log(folder, signals, commands, self._own_clock(folder, first_us), is_tied=False)

    def _was_emptied(self, path: Path) -> bool:
        """A Host may leave empty files for a signal that is off, so only the manifest can tell."""
        had_bytes = self._listed.get(path.relative_to(self._folder).as_posix())
        return bool(had_bytes) and path.is_file() and not path.stat().st_size

    def _by_markers(self, folder: _Folder, commands: list["LoggedCommand"]) -> "HostClock | None":
        import numpy as np

        from rigbus.recording.host_clock import fit_clock

        sent = self._events(f"{folder.source}/sync")
        markers = [
            c for c in commands if c.marker is not None and c.kind in (None, log_names.TRIAL_MARKER)
        ]
        if any(marker.kind is None for marker in markers):
            # Without its class, a user's marker that has a trial's number would pass for it.
            sent, counts = self._during(folder, sent), Counter(m.marker for m in markers)
            markers = [marker for marker in markers if counts[marker.marker] == 1]
        sent_s = {event["trial"]: event["time_s"] for event in sent if "trial" in event}
        pairs = [(m.time_us / 1e6, sent_s[m.marker]) for m in markers if m.marker in sent_s]
        return fit_clock(*np.transpose(pairs)) if pairs else None

    def _by_starts(self, folder: _Folder, commands: list["LoggedCommand"]) -> "HostClock | None":
        import numpy as np

        from rigbus.recording.host_clock import fit_clock, match_starts

        displays = self._during(folder, self._events(f"{folder.source}/display"))
        starts = [event for event in displays if event.get("event") in ("shown", "renewed")]
        moving = [event for event in starts if event.get("mode") != STILL_MODE]
        # Some Hosts are sent no start for a still frame.
        readings = [np.array([event["time_s"] for event in sent]) for sent in (moving, starts)]
        logged_s = np.array([c.time_us / 1e6 for c in commands if log_names.is_start(c.name)])
        pairs = match_starts(logged_s, readings, _JITTER_S * self._speed)
        return fit_clock(*pairs) if pairs else None

    def _own_clock(self, folder: _Folder, first_us: float) -> "HostClock":
        """Put a log at its block's start, or after the log before it, so that none overlap."""
        from rigbus.recording.host_clock import HostClock

        ends_s = [
            log.clock.run_s(log.commands[-1].time_us)
            for log in self._opened.values()
            if log.commands and log.folder.block == folder.block
        ]
        return HostClock(
            1.0, max([self._blocks_s.get(folder.block, 0.0), *ends_s]) - first_us / 1e6
        )

    def _during(self, folder: _Folder, events: list[dict[str, Any]]) -> list[dict[str, Any]]:
        start_s = self._blocks_s.get(folder.block, -math.inf)
        end_s = self._blocks_s.get(folder.block + 1, math.inf)
        return [event for event in events if start_s <= event["time_s"] < end_s]

    def _note_unreadable(self, folder: _Folder, error: ValueError | str) -> None:
        if (problem := self._note(folder, f"is not whole: {error}")) not in self.unreadable:
            self.unreadable.append(problem)

    def _note(self, folder: _Folder, text: str) -> str:
        problem = f"the Host's log {folder.path.relative_to(self._folder).as_posix()} {text}"
        if problem not in self.problems:
            self.problems.append(problem)
        return problem
