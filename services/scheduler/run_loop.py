"""The run loop: the only one, whatever the protocol and the options.

It takes trials from the source and plays each while the next is prepared. Anything that breaks
that off (a lost device, a pause, Stop) is an exception from one of the loop's ticks, and all are
handled in `play`. Everything is worked out from the journal, so a restarted scheduler enters the
same loop.
"""

import logging
from collections import deque
from collections.abc import Callable

from rigbus.bus.replies import explain
from rigbus.bus.service import Service
from rigbus.device import TrialInfo
from rigbus.errors import RigbusError
from rigbus.protocol.trial import AwaitResults
from rigbus.service_names import ANALYST, LOGGER, SCHEDULER
from rigbus.v1.directory_pb2 import Card

from .attempt import LEAD_NS, SETTLE_NS, TrialAttempt
from .journal import Journal
from .leased_devices import LeasedDevices
from .logger_link import LoggerLink
from .planner import Planner
from .progress import QueuedTrial
from .run_setup import RunSetup
from .segments import Segment, remainder, split
from .states import State
from .transitions import Transitions
from .waiter import Ending, Interruption, Pausing, Waiter

LONG_OUTAGE_S = 30.0
"""After a longer one, the run pauses instead of going on by itself."""

MAX_INTERRUPTIONS = 5
"""Of one trial, before the run pauses."""

# Before the end of the playing trial: when the next gets its last changes, and when its start is
# named. Until then, a request to pause or to end applies to the playing trial.
_PREPARE_NS = 400_000_000
_COMMIT_NS = 80_000_000


class RunLoop:
    def __init__(
        self, service: Service, journal: Journal, script: RunSetup, tell: Callable[[str, str], None]
    ) -> None:
        self.journal, self.script, self.progress = journal, script, journal.progress
        self.playing: deque[TrialAttempt] = deque()
        self.paused = False
        self.recording = False
        self._service, self._tell = service, tell
        self._now_ns = service.clock.rig_now_ns
        self.ledger = Transitions(journal, service.clock)
        self._loop = loop = Waiter(service)
        self._logger = LoggerLink(loop, self.progress)
        leased = [name for name in self.progress.devices if name != ANALYST]
        self._crew = LeasedDevices(loop, self.progress, leased, script.stage, tell)
        self.planner = Planner(service.bus, journal, script.source, script.stage, tell)
        self._guarding = self._heeding = False
        loop.ticks += [self._crew.tick, self._tend_logger, self._heed_stop]

    @property
    def state(self) -> State:
        if self.progress.ending:
            return State.STOPPING
        if self.paused and self.progress.pause:
            return State.PAUSED
        if any(playback.entry.trial.phase != "intertrial" for playback in list(self.playing)):
            return State.RUNNING
        if self.script.experiment is None:
            return State.AWAITING_TRIGGER
        return State.INTER_TRIAL if self.progress.finished else State.RUNNING

    def play(self, outage: str = "") -> tuple[str, str]:
        """Run to the end and close the recording. Returns its status, and the reason."""
        try:
            self._open(outage)
            while True:
                self._play_until_broken_off()
        except Ending as ending:
            self.ledger.end(ending.status, str(ending))
        except Exception as error:
            if not isinstance(error, RigbusError):
                logging.exception("the run failed")
            self.ledger.end("failed", explain(error))
        try:
            return self._close()
        finally:
            self.planner.close()
            self._loop.close()

    def _open(self, outage: str) -> None:
        if outage:
            self._crew.halt(self._crew.members)
            self.ledger.interrupt(outage)
        if not self.progress.created:
            self._logger.create(self._loop.result(self.planner.aside(self.script.manifest)))
        self.ledger.begin_run()
        self._heeding = True  # not before, or Stop could leave a folder that nobody closes
        self._loop.result(self.planner.opened)

    def _play_until_broken_off(self) -> None:
        try:
            self._muster()
            self._play_trials()
        except Interruption as interruption:
            self._break_off(str(interruption))
        except Pausing as pausing:
            self._break_off(str(pausing))
            self.ledger.pause(str(pausing))

    def _muster(self) -> None:
        """Get ready for a trial that follows no other: wait out a pause, and gather the devices."""
        self._guarding = False
        if self._loop.absent_s > LONG_OUTAGE_S:
            self.ledger.pause(f"the scheduler was away for {self._loop.absent_s:.0f} s")
        self._loop.absent_s = 0.0
        if self.progress.pause and not self.progress.end:
            self._sit_out_pause()
        if self.progress.end:
            raise Ending("ended", "the operator ended it")
        self._crew.muster()
        self._guarding = True

    def _play_trials(self) -> None:
        self._loop.ticks.append(self._follow)
        try:
            while entry := self._upcoming():
                self._until_nearly_over(_PREPARE_NS)
                if self._needs_break(entry):
                    self._take_break(entry)
                playback = self._arm(entry)
                self._until_nearly_over(_COMMIT_NS)
                self._loop.until(playback.is_armed)
                self._start(playback)
            self._loop.until(lambda: not (self.playing or self.planner.judging))
        finally:
            self._loop.ticks.remove(self._follow)
        passive = self.script.experiment is None
        raise Ending("ended", "the operator ended it") if passive else Ending("completed")

    def _upcoming(self) -> QueuedTrial | None:
        """The first trial that is not playing. None once the source has no more."""
        while len(self.progress.queue) <= len(self.playing):
            if self.script.experiment is None and not self.script.staged_block:
                self._open_block("passive")  # all is recorded while the trigger is awaited
            untold = len(self.playing) + len(self.progress.untold)
            answer = self._loop.result(self.planner.fetch())
            self.planner.taken()
            if answer is None:
                return None
            if answer is AwaitResults.RESULTS:
                self._await_result(untold)
        return self.progress.queue[len(self.playing)]

    def _await_result(self, untold: int) -> None:
        if not untold:
            raise RigbusError("the protocol waits for a result, but every trial has had one")
        self._loop.until(lambda: len(self.playing) + len(self.progress.untold) < untold)

    def _until_nearly_over(self, lead_ns: int) -> None:
        def nearly_over() -> bool:
            if not self.playing:
                return True
            end_ns = self.playing[-1].end_ns
            return (
                len(self.playing) <= 2 and end_ns is not None and self._now_ns() >= end_ns - lead_ns
            )

        self._loop.until(nearly_over)

    def _needs_break(self, entry: QueuedTrial) -> bool:
        """Whether the trial must wait until the one before it is quite over."""
        if problem := self._storage_problem():
            self.ledger.pause(problem)
        same_block = self.script.staged_block and self._block_of(entry) == self.progress.block_name
        asked = self.progress.pause or self.progress.end
        return bool(asked or not same_block or self._crew.could_rejoin())

    def _take_break(self, entry: QueuedTrial) -> None:
        self._loop.until(lambda: not self.playing)
        self._muster()
        if not self.script.staged_block or self._block_of(entry) != self.progress.block_name:
            self._open_block(self._block_of(entry))

    def _block_of(self, entry: QueuedTrial) -> str:
        return entry.trial.block if self.script.block_logging else "run"

    def _open_block(self, name: str) -> None:
        self._close_block()
        self.ledger.begin_block(name)
        self.script.staged_block = True
        self._crew.stage()
        self.recording = True

    def _close_block(self) -> None:
        if self.script.staged_block:
            self.script.staged_block = False
            self._crew.stage()

    def _sit_out_pause(self) -> None:
        self._close_block()
        if self.progress.block_used:  # so that the logger can seal the block that was closed
            upcoming = self._block_of(self.progress.queue[0]) if self.progress.queue else ""
            self.ledger.begin_block(upcoming or self.progress.block_name, after_pause=True)
        self._tell("WARNING", f"paused: {self.progress.pause}")
        self.paused = True
        try:
            self._loop.until(lambda: not self.progress.pause or self.progress.end)
        finally:
            self.paused, self._loop.absent_s = False, 0.0

    def _arm(self, entry: QueuedTrial) -> TrialAttempt:
        number, devices = entry.number or self.progress.trials + 1, self._crew.descriptions

        def arrange() -> list[Segment]:
            trial = entry.trial
            info = TrialInfo(number, trial.phase, trial.condition, trial.repetition, entry.attempt)
            rest = trial if entry.frozen_at_s is None else remainder(trial, entry.frozen_at_s)
            return split(rest, info, devices, self.script.speed)

        segments = self._loop.result(self.planner.prepare(entry, arrange))
        return TrialAttempt(self._service, self._crew, entry, segments, number, self._tell)

    def _start(self, playback: TrialAttempt) -> None:
        """Unless the operator has just asked for a break: then the loop comes round again."""
        with self.journal.lock:
            if self.progress.pause or self.progress.end or self.progress.ending:
                playback.abandon()
                return
            follows_ns = self.playing[-1].end_ns if self.playing else None
            start_ns = max(follows_ns or 0, self._now_ns() + LEAD_NS)
            self.ledger.begin_trial(playback.entry, start_ns)
            self.playing.append(playback)
            playback.start(start_ns)

    def _follow(self) -> None:
        """The tick that moves the playing trials on, and breaks off if a device is lost."""
        self.planner.tick()
        proceeds = self.progress.proceed or self.progress.unattended
        over = [playback.advance(proceeds) for playback in self.playing]
        while over and over.pop(0):
            with self.journal.lock:
                playback = self.playing.popleft()
                assert playback.end_ns is not None
                self.ledger.finish_trial(playback.end_ns, self._crew.descriptions)
            self.planner.finished(playback.entry)
        if self.playing and (end_ns := self.playing[0].end_ns):
            self._loop.due_ns = end_ns + SETTLE_NS
        if self._guarding and (missing := self._crew.missing()):
            raise Interruption(missing)
        if self.progress.pause_now and self.playing and self.playing[0].left_ns > _COMMIT_NS:
            self._freeze(self.playing[0])

    def _freeze(self, playback: TrialAttempt) -> None:
        if playback.end_ns is not None:  # else a barrier is still to come, which cannot be cut
            left_s = playback.left_ns / 1e9 * self.script.speed
            self.ledger.freeze(playback.entry, playback.entry.trial.duration_s - left_s)
            raise Pausing(self.progress.pause)

    def _break_off(self, reason: str) -> None:
        """Make safe the devices that were in the middle of a trial. Others keep their state."""
        self._guarding = False
        self._crew.halt(self._abandon_trials())
        for entry in self.ledger.interrupt(reason):
            self._tell("WARNING", f"'{entry.trial.condition}' will be repeated: {reason}")
            if entry.interruptions % MAX_INTERRUPTIONS == 0:
                self.ledger.pause(f"one trial was interrupted {MAX_INTERRUPTIONS} times: {reason}")

    def _abandon_trials(self) -> set[str]:
        with self.journal.lock:
            playing, self.playing = self.playing, deque()
        for playback in playing:
            playback.abandon()
        return {name for playback in playing for name in playback.devices}

    def _close(self) -> tuple[str, str]:
        assert self.progress.ending
        status, reason = self.progress.ending
        self._heeding = False
        self._abandon_trials()
        self._crew.halt(self.progress.devices)
        self.ledger.interrupt(reason or status, frozen_too=True)
        self._crew.dismiss(self.progress.devices)
        self.ledger.seal()
        self._service.recorder.leave()
        if self.progress.created and (problem := self._logger.close()):
            folder = self.progress.folder
            return (
                "failed",
                f"the recording is not closed: {problem}; see `rigbus recover {folder}`",
            )
        return status, reason

    def _heed_stop(self) -> None:
        if not self._heeding:
            return
        if ending := self.progress.ending:
            raise Ending(*ending)
        if self._logger.closed_by_another:
            raise Ending("failed", "its recording was closed while it ran")

    def _tend_logger(self) -> None:
        self._logger.tick(hurried=self.planner.awaited_ns > self._logger.until_ns)
        self.planner.on_disk_ns = self._logger.until_ns

    def _storage_problem(self) -> str:
        cards = self._service.bus.cards
        problems = {
            name: cards[name].problem
            for name in self.progress.devices
            if _troubled(cards.get(name))
        }
        problems[LOGGER] = self._logger.problem
        problems[SCHEDULER] = self.journal.problem or self._service.recorder.problem
        return "; ".join(f"'{name}' {problem}" for name, problem in problems.items() if problem)


def _troubled(card: Card | None) -> bool:
    """A device that is ready has no problem with its hardware, so this one is with its spool."""
    return card is not None and card.ready and bool(card.problem)
