"""What a file of records holds, in a few numbers that can be added up across files."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field

from rigbus.v1.record_pb2 import Record

Cursor = tuple[int, int]
"""A place in a source's records: incarnation and sequence number."""


def topic_of(source: str, stream: str) -> str:
    return f"/{source}/{stream}"


def rig_time(record: Record) -> int:
    return record.time_ns + record.clock_offset_ns


@dataclass
class StreamTally:
    """The kind and the number of one stream's records."""

    kind: str
    """The body of its first record: event, samples, blob and so on."""
    count: int = 0
    reach_s: float = 0.0
    """No record's samples last longer, so a search by time need look back no further."""


@dataclass
class Tally:
    """The sequence numbers and stream counts of a set of records."""

    stretches: dict[str, list[list[int]]] = field(default_factory=dict)
    """For each source, its unbroken [incarnation, first, last] sequence numbers, as stored."""
    streams: dict[str, StreamTally] = field(default_factory=dict)
    """By topic."""

    @property
    def count(self) -> int:
        return sum(stream.count for stream in self.streams.values())

    def cursors(self) -> dict[str, Cursor]:
        return {
            source: max((incarnation, last) for incarnation, _, last in stretches)
            for source, stretches in self.stretches.items()
        }

    def add(self, record: Record) -> None:
        source, sequence, kind = record.source, record.sequence, record.WhichOneof("body")
        self._extend(source, record.incarnation, sequence, sequence)
        topic = topic_of(source, record.stream)
        stream = self.streams.get(topic) or self.streams.setdefault(topic, StreamTally(kind or ""))
        stream.count += 1
        if kind == "samples" and (samples := record.samples).rate_hz > 0:
            most_rows = len(samples.data) / max(len(samples.channels), 1)
            stream.reach_s = max(stream.reach_s, most_rows / samples.rate_hz)

    @classmethod
    def total(cls, tallies: Iterable["Tally"]) -> "Tally":
        total = cls()
        for tally in tallies:
            for source, stretches in tally.stretches.items():
                for stretch in stretches:
                    total._extend(source, *stretch)
            for topic, stream in tally.streams.items():
                joined = total.streams.setdefault(topic, StreamTally(stream.kind))
                joined.count += stream.count
                joined.reach_s = max(joined.reach_s, stream.reach_s)
        return total

    def _extend(self, source: str, incarnation: int, first: int, last: int) -> None:
        stretches = self.stretches.setdefault(source, [])
        if stretches and stretches[-1][0] == incarnation and stretches[-1][2] == first - 1:
            stretches[-1][2] = last
        else:
            stretches.append([incarnation, first, last])

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Tally":
        values = json.loads(text)
        streams = {
            topic: StreamTally(stream["kind"], stream["count"], stream["reach_s"])
            for topic, stream in values["streams"].items()
        }
        return cls(values["stretches"], streams)
