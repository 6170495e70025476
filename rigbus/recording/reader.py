"""Reading a run: closed, abandoned or still growing.

A stream is named `source/stream`, such as `arena/analog`. Times in seconds follow `Timebase`.
Only the parts of the files that hold what is asked for are read, and NumPy is imported only for
arrays. A `Run` is a snapshot until `refresh`; use it from one thread.
"""

import functools
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rigbus.errors import InputError
from rigbus.recording.amendments import read_amended
from rigbus.recording.blockfile import FOREVER, BlockFile
from rigbus.recording.bodies import plain_record
from rigbus.recording.folder import has_writer
from rigbus.recording.hostlog import HOST, HostLogs
from rigbus.recording.inputs import Patterns, read_patterns
from rigbus.recording.manifest import RUNNING, Manifest
from rigbus.recording.store import RecordStore
from rigbus.recording.tally import rig_time, topic_of
from rigbus.recording.timebase import Timebase
from rigbus.recording.trials import TrialRow, TrialTable, presentations
from rigbus.service_names import ARENA, SCHEDULER
from rigbus.v1.record_pb2 import Record
from rigbus.words import nearest

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from rigbus.arena.screen import Screen
    from rigbus.recording.alignment import Alignment
    from rigbus.recording.played_waveforms import PlayedWaveforms
    from rigbus.recording.screen_history import ScreenHistory
    from rigbus.recording.series import Responses, Series

_TABLE_TOPICS = {topic_of(SCHEDULER, "trials"), topic_of(SCHEDULER, "verdicts")}
_STREAMED = f"{ARENA}/analog"
_PIECE_S = 120.0
_OVERLAP_NS = 500_000_000
"""How far a corrected clock may put a batch before the one that it follows."""


def open_run(folder: str | os.PathLike[str]) -> "Run":
    """Open a run's folder for reading. Raises InputError if it is not one."""
    return Run(folder)


class Run:
    """A recorded run. `open_run` makes one."""

    folder: Path
    manifest: Manifest
    """The values of `manifest.json`, with any amendments applied."""
    is_live: bool
    """Whether it was still being recorded when it was opened or last refreshed."""

    def __init__(self, folder: str | os.PathLike[str], *, skip_damaged: bool = False) -> None:
        self.folder = folder = Path(folder)
        self.manifest, self.amendments = read_amended(folder)
        self.store = RecordStore(folder, skip_damaged=skip_damaged)
        self._table = TrialTable()
        self._progress: dict[BlockFile, int] = {}
        self._screen: ScreenHistory | None = None
        self._take_stock()

    def __repr__(self) -> str:
        return f"<Run {self.manifest.name!r}, {self.manifest.status}, in {self.folder}>"

    def refresh(self) -> None:
        """Take in what has been written since the run was opened or last refreshed."""
        if self.manifest.status == RUNNING and not has_writer(self.folder):
            self.manifest, self.amendments = read_amended(self.folder)
        self.store.refresh()
        self._screen = None
        self._take_stock()

    @property
    def trials(self) -> list[TrialRow]:
        """Every attempt at every trial, in order of presentation."""
        return [self.trial(number) for number in sorted(self._table.trials)]

    def trial(self, number: int) -> TrialRow:
        if isinstance(number, TrialRow):
            raise InputError("name a trial by its number, as in `trial.number`")
        if number not in self._table.trials:
            count = len(self._table.trials)
            raise InputError(f"{self.folder} has no trial {number}. It has {count}, from 1.")
        return self._table.row(number, self.timebase, self._last_ns, self.is_live)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The conditions' names in the protocol's order, followed by any that it does not list."""
        listed = self.manifest.conditions
        due = presentations(self.trials, self.manifest.plan)
        return (*(name for name in listed if name in due), *sorted(due.keys() - set(listed)))

    @functools.cached_property
    def patterns(self) -> Patterns:
        """By number, each pattern's `pattern_name`, its `file` in the run, and its `sha256`."""
        return read_patterns(self.folder, self.manifest)

    @property
    def streams(self) -> dict[str, str]:
        """Each stream's kind: samples, event, blob, command, log and so on."""
        recorded = {topic[1:]: stream.kind for topic, stream in self.store.tally.streams.items()}
        return dict(sorted((recorded | dict.fromkeys(self.host.streams, "samples")).items()))

    def records(self, stream: str | None = None, trial: int | None = None) -> Iterator[Record]:
        """A stream's records as stored. `*/log` means the `log` of every source."""
        topics = None if stream is None else self._topics(stream)
        return self.store.records(topics, *self._span(trial))

    def events(self, stream: str, trial: int | None = None) -> list[dict[str, Any]]:
        """Records as plain data in order of time: `time_s`, `source`, and the body's fields."""
        return [self.plain(record) for record in sorted(self.records(stream, trial), key=rig_time)]

    def plain(self, record: Record) -> dict[str, Any]:
        """One record as `events` gives it. A display has its pattern's name beside the number."""
        row = plain_record(record, self.timebase)
        if record.stream != "display" or not isinstance(row.get("pattern"), int):
            return row
        name = self.patterns.get(row["pattern"], {}).get("pattern_name", "")
        items, after = list(row.items()), list(row).index("pattern") + 1
        return dict([*items[:after], ("pattern_name", name), *items[after:]])

    def read(self, stream: str, trial: int | None = None) -> "Series":
        """A stream's numbers, for one trial or for the whole run."""
        start_ns, end_ns = self._span(trial)
        if self._is_hosts(stream):
            start_s, end_s = self.timebase.seconds(start_ns), self.timebase.seconds(end_ns)
            spanned = None if trial is None else self._blocks_of(self.trial(trial))
            return self.host.read(stream, start_s, end_s, spanned)
        return self._read(stream, start_ns, end_ns, trial)

    def stimulus(self, output: str, trial: int) -> "Series":
        """What a clocked output was given to play in a trial, rendered from its parameters."""
        played = self.played_waveforms()
        return played.render(played.find(output), self.trial(trial))

    def played_waveforms(self) -> "PlayedWaveforms":
        from rigbus.recording.played_waveforms import PlayedWaveforms

        return PlayedWaveforms(self.folder, self.manifest, self.store, self.timebase)

    def pieces(self, stream: str) -> Iterator["Series"]:
        """Read a stream for the whole run, a few minutes at a time."""
        if self._is_hosts(stream):
            return self.host.pieces(stream)
        spans = [s for file in self.store.files for s in file.find({f"/{stream}"}, 0, FOREVER)]
        step_ns = round(_PIECE_S * 1e9 / self.timebase.speed)
        inner = sorted({span.first_ns // step_ns * step_ns for span in spans})[1:]
        edges = itertools.pairwise([0, *inner, FOREVER])
        return (piece for start, end in edges if (piece := self._read(stream, start, end)))

    def responses(self, stream: str, channel: str, rate_hz: float | None = None) -> "Responses":
        """Cut one channel into conditions × repetitions × samples.

        Only good trials are used, with NaN for the rest.
        """
        from rigbus.recording.responses import cut_into_trials

        if rate_hz is not None and not rate_hz > 0:
            raise InputError(f"rate_hz must be above 0, not {rate_hz}")
        due = presentations(self.trials, self.manifest.plan)
        turns = {condition: due[condition] for condition in self.conditions}
        return cut_into_trials(functools.partial(self.read, stream), channel, turns, rate_hz)

    def screen(self, time_s: "ArrayLike") -> "Screen":
        """The pattern and frame that the arena showed at some times, and how that is known."""
        from rigbus.recording.screen_history import ScreenHistory

        self._screen = self._screen or ScreenHistory(self)
        return self._screen.at(time_s)

    def align(
        self,
        recorded: "ArrayLike",
        *,
        rate_hz: float | None = None,
        times_s: "ArrayLike | None" = None,
        stream: str | None = None,
    ) -> "Alignment":
        """Match another recorder's copy of the sync pulses, or raise InputError.

        `recorded` is the seconds of its rising edges, or its samples with `rate_hz` or `times_s`.
        """
        from rigbus.recording.alignment import align
        from rigbus.recording.sync_edges import pulse_times

        theirs = pulse_times(recorded, rate_hz, times_s)
        if (pulses := self.read(stream or self._sync_stream())).rate_hz:
            raise InputError(f"'{stream}' holds samples; name the stream of a sync output")
        return align(pulses.time_s, theirs)

    def clock_uncertainty_s(self, source: str, trial: int | None = None) -> float | None:
        """The most by which a source may be off the rig clock, in real seconds.

        It goes by the source's own estimates, and is None if that recorded none.
        """
        if source == HOST and self.host.streams:
            spread_s = self.host.uncertainty_s
            return spread_s and spread_s / self.timebase.speed
        topics = {topic_of(source, "clock")}
        start_ns, end_ns = self._span(trial)
        estimates = sorted(
            (rig_time(record), record.clock.uncertainty_ns)
            for record in self.store.records(topics, 0, end_ns)
        )
        in_force = [value for time_ns, value in estimates if time_ns < start_ns][-1:]
        during = [value for time_ns, value in estimates if time_ns >= start_ns]
        return max(in_force + during) / 1e9 if estimates else None

    def _sync_stream(self) -> str:
        starts = self.events("*/channels")
        found = sorted({f"{e['source']}/{name}" for e in starts for name in e.get("sync") or ()})
        if not found:
            raise InputError("the run has no sync pulses; give an output of the DAQ `sync: true`")
        if len(found) > 1:
            raise InputError(f"the run has several sync outputs; give `stream`: {', '.join(found)}")
        return found[0]

    def _is_hosts(self, stream: str) -> bool:
        """Whether a stream is in the G4 Host's logs. Raises InputError if the run lacks it."""
        if f"/{stream}" in self.store.tally.streams:
            return False
        if stream not in self.host.streams:
            remedy = nearest(stream, self.streams)
            if stream == _STREAMED and not self.manifest.options.get("streaming"):
                remedy = "only a run with --streaming records it"
            raise InputError(f"there is no stream '{stream}'; {remedy}")
        return True

    def _blocks_of(self, trial: TrialRow) -> set[int]:
        """The blocks that a trial spans. One that was paused goes on in a later block."""
        blocks = (file.block for file in self.store.files if file.block)
        later = {b.number for b in blocks if trial.start_ns < b.start_ns < trial.end_ns}
        return {trial.block, *later}

    def _read(self, stream: str, start_ns: int, end_ns: int, trial: int | None = None) -> "Series":
        from rigbus.recording import series

        topic, timebase = f"/{stream}", self.timebase
        tally = self.store.tally.streams[topic]
        if tally.kind != "samples":
            return series.from_events(self.store.records({topic}, start_ns, end_ns), timebase)
        reach_ns = round(tally.reach_s * 1e9 / timebase.speed)
        if trial and topic_of(stream.partition("/")[0], "segments") in self.store.tally.streams:
            reach_ns += _OVERLAP_NS  # a sample clock's fit may have moved since the trial began
        records = self.store.records({topic}, start_ns - reach_ns, end_ns + _OVERLAP_NS)
        if trial:
            records = iter(near := list(records))
            if own := [record for record in near if record.samples.trial == trial]:
                exact = series.from_samples(own, timebase)
                played = self.played_waveforms()
                start_s = played.start_of(own[0].source, self.trial(trial), exact.time_s[0])
                return series.on_trials_clock(exact, start_s, timebase.speed)
        whole = series.from_samples(records, timebase)
        return whole.between(timebase.seconds(start_ns), timebase.seconds(end_ns))

    def _take_stock(self) -> None:
        topics = _TABLE_TOPICS | self._topics("*/gaps")
        self._table.take(self.store.records(topics, progress=self._progress))
        files = self.store.files
        self._progress = {file: self._progress[file] for file in files if file in self._progress}
        self._last_ns = self.store.last_ns
        self.is_live = self.manifest.status == RUNNING and has_writer(self.folder)
        if trials := self._table.trials:
            origin_ns = trials[min(trials)].start_ns
        else:
            origin_ns = next((file.block.start_ns for file in files if file.block), 0)
        self.timebase = Timebase(origin_ns, self.manifest.speed)
        blocks = (file.block for file in files if file.block)
        blocks_s = {block.number: self.timebase.seconds(block.start_ns) for block in blocks}
        listed = {entry["path"]: entry.get("bytes", 0) for entry in self.manifest.files}
        self.host = HostLogs(self.folder, listed, self.events, blocks_s, self.manifest.speed)

    def _topics(self, stream: str) -> set[str]:
        source, _, name = stream.partition("/")
        if not name:
            raise InputError(f"a stream is named source/stream; {nearest(stream, self.streams)}")
        sources = self.store.tally.stretches if source == "*" else [source]
        return {topic_of(each, name) for each in sources}

    def _span(self, trial: int | None) -> tuple[int, int]:
        if trial is None:
            return 0, FOREVER
        row = self.trial(trial)
        return row.start_ns, FOREVER if row.outcome == "running" else row.end_ns
