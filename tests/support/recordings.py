"""Records and small runs, made without a rig."""

import numpy as np
from nptdms import ChannelObject, TdmsWriter

from rigbus.bus.values import fill_map
from rigbus.recording.manifest import Manifest
from rigbus.recording.reader import open_run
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
        self.records.append(record.SerializeToString(deterministic=True))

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


def stored(folder):
    """Each source's records as the run holds them, in the source's order."""
    records = sorted(open_run(folder).records(), key=lambda r: (r.incarnation, r.sequence))
    sources = {record.source for record in records}
    return {
        s: [r.SerializeToString(deterministic=True) for r in records if r.source == s]
        for s in sources
    }


class Session:
    """A scheduler and an arena whose analog input is a ramp: ADC0 counts milliseconds."""

    def __init__(self, speed=1.0):
        self.speed = speed
        self.scheduler = Source("scheduler")
        self.arena = Source("arena", offset_ns=5_000_000)
        self.sources = [self.scheduler, self.arena]
        self.plan = []
        self.now_s = 0.0
        self.number = 0
        self.blocks = 0
        for source in self.sources:
            source.add("presence", -1, presence=pb.Presence())

    def block(self, name):
        self.blocks += 1
        self.scheduler.block(self.now_s / self.speed, self.blocks, name)

    def planned(self, condition, repetition, duration_s=1.0, phase="block"):
        self.plan.append(
            {
                "phase": phase,
                "condition": condition,
                "repetition": repetition,
                "duration_s": duration_s,
            }
        )
        return len(self.plan) - 1

    def play(self, step, outcome="good", attempt=1, **parameters):
        """With no outcome, the trial's end is never recorded."""
        self.number += 1
        start_s, self.now_s = self.now_s, self.now_s + self.plan[step]["duration_s"]
        trial = pb.Trial(
            number=self.number,
            step=step,
            attempt=attempt,
            block=self.blocks,
            start_ns=ns(start_s / self.speed),
            **self.plan[step],
        )
        fill_map(trial.parameters, parameters)
        self.scheduler.add("trials", start_s / self.speed, trial=trial)
        if not outcome:
            return
        trial.end_ns = ns(self.now_s / self.speed)
        trial.outcome = "good" if outcome == "bad" else outcome
        self.scheduler.add("trials", self.now_s / self.speed, trial=trial)
        if outcome == "bad":
            verdict = pb.Verdict(trial=self.number, bad=True, reason="not flying")
            fill_map(verdict.measures, {"wing_beat_hz": 90.0})
            self.scheduler.add("verdicts", self.now_s / self.speed, verdict=verdict)

    def stream_ramp(self, start_ms=0, end_ms=None, batch=70):
        """Batches of 70 straddle the edges of trials and blocks."""
        end_ms = round(self.now_s * 1000) if end_ms is None else end_ms
        for first in range(start_ms, end_ms, batch):
            ramp = np.arange(first, min(first + batch, end_ms), dtype="<i4")
            rows = np.column_stack([ramp, -ramp])
            at_s = first / 1000 / self.speed
            self.arena.samples("analog", at_s, rows, ["ADC0", "ADC1"], 1000, scale=0.001)

    def leave(self):
        for source in self.sources:
            source.add("presence", self.now_s / self.speed, presence=pb.Presence(leaving=True))

    @property
    def sent(self):
        return {source.name: source.records for source in self.sources}

    def deliver(self, writer):
        for source in self.sources:
            writer.append(source.records)

    def begin(self, folder, **manifest):
        writer = new_writer(folder, **{"speed": self.speed, "plan": self.plan, **manifest})
        self.deliver(writer)
        return writer

    def save(self, folder, status="completed", **manifest):
        self.leave()
        self.begin(folder, **manifest).close(status)
        return folder


def two_repetitions(speed=1.0):
    """Trials: 1 pretrial; 2 left, 3 right (bad); 4 right (interrupted), 5 right, 6 left; then 7,
    the repeat of 3. Each lasts a second."""
    session = Session(speed)
    pre = session.planned("warm up", 0, phase="pretrial")
    left1, right1 = session.planned("left", 1), session.planned("right", 1)
    right2, left2 = session.planned("right", 2), session.planned("left", 2)
    session.block("pretrial")
    session.play(pre)
    session.block("repetition 1")
    session.play(left1, gain=2)
    session.play(right1, "bad")
    session.block("repetition 2")
    session.play(right2, "interrupted")
    session.play(right2, attempt=2)
    session.play(left2, gain=2)
    session.block("repeats")
    session.play(right1, attempt=2)
    session.stream_ramp()
    return session


def write_host_log(session, folder, block, trials, zero_s):
    """A G4 Host's log of those trials of `two_repetitions`, with the same ramp on ADC0.

    Its clock reads `zero_s` at the run's start. Each marker is a millisecond later than the last.
    """
    log = folder / f"files/arena/tdms/{block:03}_log"
    log.mkdir(parents=True)
    ms = np.arange(1000 * trials[0] - 1000, 1000 * trials[-1])
    times_us = (ms + 1000 * zero_s) * 1000
    for trial in trials:
        session.arena.event("sync", trial - 1, trial=trial)
    files = {
        "ADC0_Time": [times_us],
        "ADC0_Volts": [ms * 0.001],
        "Frame_Time": [times_us[::2]],
        "Frame_Position": [ms[::2] // 100],
        "Commands": [
            times_us[::1000] + 1000 * np.arange(len(trials)),
            ["Sync Log"] * len(trials),
            [str(trial) for trial in trials],
        ],
    }
    for name, columns in files.items():
        with TdmsWriter(log / f"log_{name}.tdms") as file:
            file.write_segment([ChannelObject("g", str(n), c) for n, c in enumerate(columns)])
