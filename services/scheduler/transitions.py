"""Each step that a run can take: a change of its progress, and the records that tell of it."""

from collections.abc import Mapping, Sequence

from rigbus.bus import values
from rigbus.bus.clock import Clock
from rigbus.service_names import SCHEDULER
from rigbus.v1.description_pb2 import Description
from rigbus.v1.record_pb2 import Block, Record, Run

from .attempt import TrialAttempt
from .journal import Journal
from .progress import QueuedTrial
from .settings import note_settings

_RECORDS_LOST = "some of its records were lost when the rig went down"


class Transitions:
    """Makes every change to a run's progress that the run loop or the operator asks for."""

    def __init__(self, journal: Journal, clock: Clock) -> None:
        self._journal, self._progress, self._clock = journal, journal.progress, clock

    def begin_run(self) -> None:
        with self._journal.change() as records:
            self._progress.created = True
            records.append(self._run_record("running"))

    def begin_block(self, name: str, *, after_pause: bool = False, at_ns: int = 0) -> None:
        """Begin a block, unless the run is going back into the present one after a restart.

        at_ns: a time to come, if it begins with a trial that follows another without a break.
        """
        progress = self._progress
        if progress.block and name == progress.block_name and not after_pause:
            return
        with self._journal.change() as records:
            progress.block += 1
            progress.block_name, progress.block_used = name, False
            records.append(Record(stream="blocks", block=Block(number=progress.block, name=name)))
            progress.block_ns = max(at_ns, progress.block_ns + 1)
            if progress.block_ns > self._clock.rig_now_ns():
                records[-1].time_ns = self._clock.to_local(progress.block_ns)

    def begin_trial(self, queued: QueuedTrial, start_ns: int) -> None:
        progress = self._progress
        with self._journal.change() as records:
            progress.block_used, progress.proceed = True, False
            progress.started_ns = progress.started_ns or start_ns
            queued.frozen_at_s = None
            if not queued.number:
                progress.trials += 1
                queued.number, queued.block = progress.trials, progress.block
                queued.start_ns, queued.end_ns = start_ns, 0
                records.append(_trial_record(queued))

    def move_start(self, queued: QueuedTrial, start_ns: int) -> None:
        """Put off an attempt that waited for a trigger, or for its entry to reach the disk."""
        with self._journal.change() as records:
            queued.start_ns = start_ns
            records.append(_trial_record(queued))

    def freeze(self, queued: QueuedTrial, played_s: float) -> None:
        with self._journal.change():
            queued.frozen_at_s = max(played_s, 0.0)

    def finish_trial(
        self,
        attempt: TrialAttempt,
        devices: Mapping[str, Description],
        recorded: Mapping[str, Sequence[int]],
    ) -> None:
        """Record the oldest queued trial as finished, and hold it for judging."""
        assert attempt.end_ns is not None
        progress, delivery = self._progress, attempt.delivery
        with self._journal.change() as records:
            queued = progress.queue.pop(0)
            queued.end_ns, queued.fault = attempt.end_ns, delivery.reason
            queued.worth_repeating = delivery.worth_repeating
            queued.recorded = {source: list(position) for source, position in recorded.items()}
            progress.untold.append(queued)
            progress.finished += 1
            note_settings(progress, queued.trial, devices)
            records.append(_trial_record(queued, "bad" if queued.fault else "good", queued.fault))
            if attempt.tolerance:
                records[-1].trial.late_ns = delivery.late_ns
                records[-1].trial.length_error_ns = delivery.length_error_ns

    def go_on_after_outage(self, lost: Sequence[QueuedTrial], since_ns: int) -> None:
        """Take up a run whose whole rig went down, and queue again the trials that it has lost."""
        progress, again = self._progress, []
        with self._journal.change() as records:
            span = {"start_ns": since_ns, "end_ns": self._clock.rig_now_ns()}
            records.append(values.event("outages", span))
            untold = {queued.number: queued for queued in progress.untold}
            for each in lost:
                told = untold.pop(each.number, None) is None or each.told
                if each.number in progress.repeated:  # its source sees to that already
                    records.append(_trial_record(each, "bad", each.fault or _RECORDS_LOST))
                    continue
                records.append(_trial_record(each, "interrupted", _RECORDS_LOST))
                again.append(QueuedTrial(each.packed, True, told=told))
                again[-1].interruptions = each.interruptions + 1
            progress.untold, progress.queue[:0] = list(untold.values()), again
            progress.finished -= len(again)
            progress.checked = progress.trials
            progress.pause, progress.pause_now = "", False

    def interrupt(self, reason: str, *, frozen_too: bool = False) -> list[QueuedTrial]:
        """Mark the trials that had begun, which stay in the queue to be played again."""
        with self._journal.change() as records:
            begun = [queued for queued in self._progress.queue if queued.number]
            cut = [queued for queued in begun if frozen_too or queued.frozen_at_s is None]
            for queued in cut:
                queued.end_ns = max(self._clock.rig_now_ns(), queued.start_ns)
                records.append(_trial_record(queued, "interrupted", reason))
                queued.number = 0
                queued.interruptions += 1
            return cut

    def pause(self, reason: str, *, now: bool = False) -> None:
        with self._journal.change():
            self._progress.pause = self._progress.pause or reason
            self._progress.pause_now |= now

    def resume(self) -> None:
        with self._journal.change():
            self._progress.pause, self._progress.pause_now = "", False

    def proceed(self) -> None:
        with self._journal.change():
            self._progress.proceed = True

    def control(self, name: str, value: object) -> None:
        with self._journal.change():
            self._progress.controls[name] = value

    def end_after(self) -> None:
        with self._journal.change():
            self._progress.end = True

    def end(self, status: str, reason: str) -> None:
        """Decide how the run ends. The first reason given stands."""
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


def _trial_record(queued: QueuedTrial, outcome: str = "", reason: str = "") -> Record:
    record, trial = Record(stream="trials"), queued.trial
    body = record.trial
    body.number, body.block, body.attempt = queued.number, queued.block, queued.attempt
    body.phase, body.condition, body.repetition = trial.phase, trial.condition, trial.repetition
    body.duration_s, body.start_ns, body.end_ns = trial.duration_s, queued.start_ns, queued.end_ns
    body.outcome, body.reason = outcome, reason
    if trial.step is not None:
        body.step = trial.step
    values.fill_map(body.parameters, trial.parameters)
    return record
