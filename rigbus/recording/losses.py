"""What a recording lacks, by its own evidence."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rigbus.recording.reader import Run
from rigbus.recording.tally import Tally
from rigbus.v1.record_pb2 import Record


class Stretch(NamedTuple):
    """A range of consecutive sequence numbers from one incarnation of a source."""

    source: str
    incarnation: int
    first: int
    last: int

    @property
    def size(self) -> int:
        return self.last - self.first + 1

    def __str__(self) -> str:
        numbers = f"records {self.first} to {self.last}" if self.size > 1 else f"record {self.last}"
        return f"{numbers} of '{self.source}' (incarnation {self.incarnation})"


def holes(tally: Tally, presences: Iterable[Record]) -> Iterator[Stretch]:
    """The records that sources accepted and the tally lacks.

    A restarted source says how far its predecessor came, which shows a missing end too.
    """
    ends = {
        (record.source, record.presence.previous_incarnation): record.presence.previous_sequence
        for record in presences
    }
    reached = dict.fromkeys(ends, 0)
    for source, incarnation, first, last in _stretches(tally):
        if first > (before := reached.get((source, incarnation), 0)) + 1:
            yield Stretch(source, incarnation, before + 1, first - 1)
        reached[source, incarnation] = max(before, last)
    for life, last in ends.items():
        if last > reached[life]:
            yield Stretch(*life, reached[life] + 1, last)


def doubles(tally: Tally) -> Iterator[Stretch]:
    reached: dict[tuple[str, int], int] = {}
    for source, incarnation, first, last in _stretches(tally):
        if first <= (before := reached.get((source, incarnation), 0)):
            yield Stretch(source, incarnation, first, min(last, before))
        reached[source, incarnation] = max(before, last)


def _stretches(tally: Tally) -> list[Stretch]:
    return sorted(
        Stretch(source, *numbers) for source, held in tally.stretches.items() for numbers in held
    )


def dropped(run: Run) -> list[Record]:
    """The gaps that stand for whole records, which a source with a full disk had to drop."""
    return [
        record for record in run.records("*/gaps") if record.gap.missed and not record.gap.stream
    ]


def count_lost(run: Run) -> int:
    tally = run.store.tally
    unnumbered = sum(record.gap.missed for record in dropped(run))
    numbered = sum(hole.size for hole in holes(tally, run.records("*/presence")))
    return unnumbered + max(numbered, run.manifest.records - tally.count)
