"""Records and small runs, made without a rig."""

import itertools

import numpy as np

from rigbus.bus.values import fill_map
from rigbus.recording.manifest import Manifest
from rigbus.recording.writer import RunWriter
from rigbus.v1 import record_pb2 as pb

EPOCH_NS = 1_800_000_000 * 10**9


def ns(seconds):
    return EPOCH_NS + round(seconds * 1e9)


class Source:
    """Numbers and keeps records as a service does. Its clock is `offset_ns` behind the rig's."""

    def __init__(self, name, offset_ns=0):
        self.name = name
        self.offset_ns = offset_ns
        self.incarnation = 1
        self.sequence = 0
        self.records = []

    def add(self, stream, at_s, **body):
        self.sequence += 1
        record = pb.Record(
            source=self.name,
            stream=stream,
            incarnation=self.incarnation,
            sequence=self.sequence,
            time_ns=ns(at_s) - self.offset_ns,
            clock_offset_ns=self.offset_ns,
            **body,
        )
        self.records.append(record.SerializeToString())

    def event(self, stream, at_s, **fields):
        event = pb.Event()
        fill_map(event.fields, fields)
        self.add(stream, at_s, event=event)

    def samples(self, stream, at_s, rows, channels, rate_hz, scale=1.0):
        rows = np.asarray(rows)
        samples = pb.Samples(
            channels=channels,
            dtype=rows.dtype.str,
            data=rows.tobytes(),
            rate_hz=rate_hz,
            scale=scale,
            unit="V",
        )
        self.add(stream, at_s, samples=samples)

    def block(self, at_s, number, name):
        self.add("blocks", at_s, block=pb.Block(number=number, name=name))

    def restart(self, at_s):
        ended = pb.Presence(previous_incarnation=self.incarnation, previous_sequence=self.sequence)
        self.incarnation += 1
        self.sequence = 0
        self.add("presence", at_s, presence=ended)


def new_writer(folder, inputs=None, **manifest):
    return RunWriter.create(folder, Manifest(id="run-1", name="test", **manifest), inputs or {})


def batches(records, size):
    records = iter(records)
    while batch := list(itertools.islice(records, size)):
        yield batch
