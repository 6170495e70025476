"""Each step that a run can take: a change of its progress, and the records that tell of it."""

from collections.abc import Mapping

from rigbus.bus import values
from rigbus.bus.clock import Clock
from rigbus.service_names import SCHEDULER
from rigbus.v1.description_pb2 import Description
from rigbus.v1.record_pb2 import Block, Record, Run

from .journal import Journal
from .progress import QueuedTrial
from .segments import note_settings


class Transitions:
    def __init__(self, journal: Journal, clock: Clock) -> None:
        self._journal, self._progress, self._clock = journal, journal.progress, clock

    def begin_run(self) -> None:
        with self._journal.change() as records:
            self._progress.created = True
            records.append(self._run_record("running"))

    def begin_block(self, name: str, *, after_pause: bool = False) -> None:
        """Going back into the present block, as after a restart, begins none."""
        progress = self._progress
        if progress.block and name == progress.block_name and not after_pause:
            return
        with self._journal.change() as records:
            progress.block += 1
            progress.block_name, progress.block_used = name, False
            records.append(Record(stream="blocks", block=Block(number=progress.block, name=name)))

    def begin_trial(self, entry: QueuedTrial, start_ns: int) -> None:
        progress = self._progress
        with self._journal.change() as records:
            progress.block_used, progress.proceed = True, False
            progress.started_ns = progress.started_ns or start_ns
            entry.frozen_at_s = None
            if not entry.number:
                progress.trials += 1
                entry.number, entry.block = progress.trials, progress.block
                entry.start_ns, entry.end_ns = start_ns, 0
                records.append(_trial_record(entry))

    def freeze(self, entry: QueuedTrial, played_s: float) -> None:
        with self._journal.change():
            entry.frozen_at_s = max(played_s, 0.0)

    def finish_trial(self, end_ns: int, devices: Mapping[str, Description]) -> None:
        """The first in the queue."""
        progress = self._progress
        with self._journal.change() as records:
            entry = progress.queue.pop(0)
            entry.end_ns = end_ns
            progress.untold.append(entry)
            progress.finished += 1
            note_settings(progress.settings, entry.trial, devices)
            records.append(_trial_record(entry, "good"))

    def interrupt(self, reason: str, *, frozen_too: bool = False) -> list[QueuedTrial]:
        """Mark the trials that had begun, which stay in the queue to be played again."""
        with self._journal.change() as records:
            begun = [entry for entry in self._progress.queue if entry.number]
            cut = [entry for entry in begun if frozen_too or entry.frozen_at_s is None]
            for entry in cut:
                entry.end_ns = max(self._clock.rig_now_ns(), entry.start_ns)
                records.append(_trial_record(entry, "interrupted", reason))
                entry.number = 0
                entry.interruptions += 1
            return cut

    def pause(self, reason: str, *, now: bool = False) -> None:
        with self._journal.change():
            self._progress.pause = self._progress.pause or reason
            self._progress.pause_now |= now

    def resume(self) -> None:
        with self._journal.change():
            self._progress.pause, self._progress.pause_now = "", False

    def end(self, status: str, reason: str) -> None:
        """The first reason to end stands."""
        with self._journal.change():
            self._progress.ending = self._progress.ending or (status, reason)

    def seal(self) -> None:
        assert self._progress.ending
        if not self._progress.sealed:
            with self._journal.change() as records:
                self._progress.sealed = True
                records.append(self._run_record(*self._progress.ending))

    def _run_record(self, status: str, reason: str = "") -> Record:
        sources = [SCHEDULER, *self._progress.devices]
        run = Run(id=self._progress.id, status=status, reason=reason, sources=sources)
        return Record(stream="run", run=run)


def _trial_record(entry: QueuedTrial, outcome: str = "", reason: str = "") -> Record:
    record, trial = Record(stream="trials"), entry.trial
    body = record.trial
    body.number, body.block, body.attempt = entry.number, entry.block, entry.attempt
    body.phase, body.condition, body.repetition = trial.phase, trial.condition, trial.repetition
    body.duration_s, body.start_ns, body.end_ns = trial.duration_s, entry.start_ns, entry.end_ns
    body.outcome, body.reason = outcome, reason
    if trial.step is not None:
        body.step = trial.step
    values.fill_map(body.parameters, trial.parameters)
    return record
