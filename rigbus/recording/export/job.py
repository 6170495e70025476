"""What every format exports, and how far it has come."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rigbus.recording.caveats import caveats
from rigbus.recording.export.tables import Table, table_of
from rigbus.recording.hostlog import HOST
from rigbus.recording.reader import Run
from rigbus.recording.series import Series
from rigbus.recording.summary import comments_of
from rigbus.service_names import SCHEDULER

Progress = Callable[[float, str], object]

HOST_COMMANDS = f"{HOST}/commands"

_IN_TRIAL_TABLE = {f"{SCHEDULER}/trials", f"{SCHEDULER}/verdicts"}
_JOINED = {
    "command": "commands",
    "log": "messages",
    "gap": "gaps",
    "clock": "clocks",
    "presence": "presence",
}
"""Every source has these kinds of record, and each kind makes one table."""
_TABLE_COST = 0.02
"""Of a stream of samples, as a guess for the progress bar."""


class ExportJob:
    """One export of a run: it gives each format the tables and samples, and reports progress.

    sampled: the streams that are exported as arrays.
    tabled: the names of the tables.
    notes: the caveats that a format adds to the run's.
    home: the folder that the export is for, from which its links lead.
    plain_text: whether text is written as it is, with no protection from spreadsheets.
    """

    def __init__(self, run: Run, home: Path, progress: Progress | None, plain_text: bool) -> None:
        self.run, self.home, self.plain_text = run, home, plain_text
        streams = run.streams
        self.sampled = [name for name, kind in streams.items() if kind == "samples"]
        tabled = streams.keys() - {*self.sampled, *_IN_TRIAL_TABLE}
        self.tabled = sorted({_JOINED.get(streams[name], name) for name in tabled})
        if run.host.exist:
            self.tabled.append(HOST_COMMANDS)
        self.notes: list[str] = []
        self._progress = progress
        self._done: dict[str, float] = {}
        self._length_s = max(run.timebase.seconds(run.store.last_ns), 1e-9)

    @property
    def caveats(self) -> list[str]:
        """The run's caveats. The list is whole only once the Host's logs have been read."""
        return caveats(self.run) + self.notes

    def facts(self) -> dict[str, Any]:
        """The run's metadata and settings, as flat values."""
        run, manifest = self.run, self.run.manifest
        sources = [*run.store.tally.stretches, HOST]
        doubts = [run.clock_uncertainty_s(source) for source in sources]
        said = [manifest.metadata.get("comments"), *(c["text"] for c in comments_of(run))]
        return manifest.metadata | {
            "comments": "\n".join(str(text) for text in said if text),
            "amendments": "\n".join(f"{each.time}: {each}" for each in run.amendments),
            "run_id": manifest.id,
            "experiment_name": manifest.name,
            "timestamp": manifest.started,
            "status": manifest.status,
            "caveats": "; ".join(self.caveats),
            "seed": str(manifest.seed),
            "simulated": manifest.simulated,
            "speed": manifest.speed,
            "stand_ins": "; ".join(manifest.stand_ins),
            "time_zero_ns": str(run.timebase.origin_ns),
            "clock_uncertainty_s": max(filter(None, doubts), default=0.0),
        }

    def trials(self) -> Table:
        numbers = {name: number for number, name in enumerate(self.run.conditions, 1)}
        rows = []
        for trial in self.run.trials:
            row = {name: value for name, value in vars(trial).items() if not name.endswith("_ns")}
            row["condition_number"] = numbers.get(trial.condition)
            for group in ("parameter", "measure"):
                row |= {f"{group}_{name}": value for name, value in row.pop(f"{group}s").items()}
            rows.append(row)
        return table_of(rows)

    def table(self, name: str) -> Table:
        self.notify(name, 0.0)
        run = self.run
        if name == HOST_COMMANDS:
            table = table_of(run.host.commands())
        elif name in _JOINED.values():
            streams = (stream for stream, kind in run.streams.items() if _JOINED.get(kind) == name)
            rows = [row for stream in streams for row in run.events(stream)]
            table = table_of(sorted(rows, key=lambda row: row["time_s"]))
        else:
            table = table_of(map(run.plain, run.records(name)), without={"source"})
        self.notify(name, _TABLE_COST)
        return table

    def channels(self, stream: str) -> list[str]:
        """All the channels that a stream ever has, since a source may change them in mid-run."""
        if stream in self.run.host.streams:
            first = next(self.run.pieces(stream), None)
            return list(first.channels) if first else []
        layouts = dict.fromkeys(tuple(r.samples.channels) for r in self.run.records(stream))
        return list(dict.fromkeys(name for layout in layouts for name in layout))

    def pieces(self, stream: str) -> Iterator[Series]:
        for piece in self.run.pieces(stream):
            yield piece
            self.notify(stream, min(max(float(piece.time_s[-1]) / self._length_s, 0.0), 1.0))
        self.notify(stream, 1.0)

    def notify(self, stream: str, done: float) -> None:
        self._done[stream] = max(done, self._done.get(stream, 0.0))
        if self._progress:
            whole = len(self.sampled) + _TABLE_COST * len(self.tabled)
            self._progress(min(sum(self._done.values()) / whole, 1.0), stream)
