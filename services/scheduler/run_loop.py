"""Plays a run's trials in turn, whatever the protocol and the options.

It takes trials from the source and plays each while the next is prepared. Anything that breaks
that off (a lost device, a pause, Stop) is an exception from one of the loop's ticks, and all are
handled in `play`. Everything is worked out from the journal, so a restarted scheduler enters the
same loop.
"""

import logging
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from rigbus.bus import values
from rigbus.bus.replies import explain
from rigbus.bus.service import Service
from rigbus.device import TrialInfo
from rigbus.errors import RigbusError
from rigbus.protocol.trial import AwaitResults
from rigbus.service_names import ANALYST, SCHEDULER

from .attempt import SETTLE_NS, TrialAttempt
from .breaks import Breaks
from .journal import Journal
from .leased_devices import LeasedDevices
from .logger_link import LoggerLink
from .planner import Planner
from .progress import QueuedTrial
from .run_setup import RunSetup
from .segments import Segment, remainder, split
from .starting import TrialStarter
from .states import State
from .streams import gaps_in, silent_streams
from .transitions import Transitions
from .waiter import Ending, Interruption, Pausing, Waiter

MAX_INTERRUPTIONS = 5
"""Of one trial, before the run pauses."""

RIG_WENT_DOWN = "the rig went down"

# Before the end of the playing trial: when the next gets its last changes, and when its start is
# named. Until then, a request to pause or to end applies to the playing trial.
_PREPARE_NS = 400_000_000
_COMMIT_NS = 80_000_000
# How many trials may have been started when the next is prepared. A sample clock's lead can span
# several short ones.
_MOST_PLAYING, _MOST_PLAYING_CLOCKED = 2, 20
# A result that comes this soon is waited for before a pause or an end is heeded.
_PROMPT_S = 0.5


class RunLoop:
    """One run, from its first trial (or the point in its journal) to its closed recording."""

    def __init__(
        self,
        service: Service,
        journal: Journal,
        setup: RunSetup,
        notify: Callable[[str, str], None],
    ) -> None:
        self.journal, self.setup, self.progress = journal, setup, journal.progress
        self.playing: deque[TrialAttempt] = deque()
        self._service, self._notify = service, notify
        self._now_ns = service.clock.rig_now_ns
        self.transitions = Transitions(journal, service.clock)
        self._waiter = waiter = Waiter(service)
        self._logger = LoggerLink(waiter, self.progress)
        leased = [name for name in self.progress.devices if name != ANALYST]
        self._devices = LeasedDevices(waiter, service, self.progress, leased, setup.stage, notify)
        self.planner = Planner(service.bus, journal, setup.source, setup.stage, notify)
        self._starter = TrialStarter(waiter, journal, self.transitions, self._devices, self.playing)
        self.breaks = Breaks(
            service, journal, setup, self.transitions, waiter, self._devices, self._logger, notify
        )
        self._unjudged = deque(self.progress.untold)
        self._guarding = self._heeding = False
        waiter.ticks += [self._devices.tick, self._tend_logger, self._heed_stop, self._judge]

    @property
    def state(self) -> State:
        if self.progress.ending:
            return State.STOPPING
        if self.breaks.is_paused and self.progress.pause:
            return State.PAUSED
        if any(attempt.awaits_trigger for attempt in list(self.playing)):
            return State.AWAITING_TRIGGER
        if any(attempt.queued.trial.phase != "intertrial" for attempt in list(self.playing)):
            return State.RUNNING
        if self.setup.experiment is None:
            return State.AWAITING_TRIGGER
        return State.INTER_TRIAL if self.progress.finished else State.RUNNING

    def play(self, outage: str = "") -> tuple[str, str]:
        """Run to the end and close the recording. Returns its status, and the reason."""
        try:
            self._open(outage)
            while True:
                self._play_until_broken_off()
        except Ending as ending:
            self.transitions.end(ending.status, str(ending))
        except Exception as error:
            if not isinstance(error, RigbusError):
                logging.exception("the run failed")
            self.transitions.end("failed", explain(error))
        try:
            return self._close()
        finally:
            self.planner.close()
            self._waiter.close()

    def _open(self, outage: str) -> None:
        if outage and not self.progress.ending:
            self._devices.after_outage = outage == RIG_WENT_DOWN
            self._devices.halt(self._devices.by_name)
            self._interrupt(outage)
        if not self.progress.created:
            self._logger.create(self._waiter.result(self.planner.submit(self.setup.manifest)))
        self.transitions.begin_run()
        self._heeding = True  # not before, or Stop could leave a folder that nobody closes
        self._waiter.result(self.planner.opened)

    def _play_until_broken_off(self) -> None:
        try:
            self._get_ready()
            self._play_trials()
        except Interruption as interruption:
            self._break_off(str(interruption))
        except Pausing as pausing:
            self._break_off(str(pausing))
            self.transitions.pause(str(pausing))

    def _get_ready(self) -> None:
        """Get ready for a trial that follows no other: wait out a pause, and gather the devices."""
        self._guarding, self._starter.previous = False, None
        self.breaks.heed_pause_and_end()
        self._devices.reclaim_all()
        self._devices.after_outage = False
        self._guarding = True

    def _play_trials(self) -> None:
        self._waiter.ticks.append(self._follow)
        try:
            while queued := self._upcoming():
                self._until_nearly_over(_PREPARE_NS + self._devices.clock_lead_ns)
                if self.breaks.is_needed_before(queued):
                    self._take_break(queued)
                attempt = self._arm(queued)
                self._waiter.until(attempt.is_armed)
                extra_ns = 2 * self._devices.lead_ns + attempt.longest_preparation_ns
                self._until_nearly_over(_COMMIT_NS + extra_ns + self._devices.clock_lead_ns)
                self._starter.start(attempt, self.breaks.block_of(queued))
            self._await_results(lambda: not (self.playing or self.progress.untold))
        finally:
            self._waiter.ticks.remove(self._follow)
        passive = self.setup.experiment is None
        raise Ending("ended", "the operator ended it") if passive else Ending("completed")

    def _upcoming(self) -> QueuedTrial | None:
        """The first queued trial that is not playing, or None once the source has no more."""
        while len(self.progress.queue) <= len(self.playing):
            if self.setup.experiment is None and not self.setup.staged_block:
                self.breaks.enter_block("passive")  # all is recorded while the trigger is awaited
            untold = len(self.playing) + len(self.progress.untold)
            answer = self._waiter.result(self.planner.fetch())
            self.planner.taken()
            if answer is None:
                return None
            if answer is AwaitResults.RESULTS:
                self._await_result(untold)
        return self.progress.queue[len(self.playing)]

    def _await_result(self, untold: int) -> None:
        if not untold:
            raise RigbusError("the protocol waits for a result, but every trial has had one")
        self._await_results(lambda: len(self.playing) + len(self.progress.untold) < untold)

    def _await_results(self, have_come: Callable[[], bool]) -> None:
        """Wait for results, which a full disk may hold up, and pause or end if that is asked."""
        self._starter.previous = None
        self._waiter.until(lambda: have_come() or not self.playing)
        while not self._waiter.until(have_come, _PROMPT_S):
            if self.breaks.is_wanted():
                self._get_ready()

    def _until_nearly_over(self, lead_ns: int) -> None:
        most_playing = _MOST_PLAYING_CLOCKED if self._devices.clock_lead_ns else _MOST_PLAYING

        def nearly_over() -> bool:
            if not self.playing:
                return True
            end_ns = self.playing[-1].end_ns
            has_room = len(self.playing) <= most_playing
            return has_room and end_ns is not None and self._now_ns() >= end_ns - lead_ns

        self._waiter.until(nearly_over)

    def _take_break(self, queued: QueuedTrial) -> None:
        self._waiter.until(lambda: not self.playing)
        self._get_ready()
        self.breaks.enter_block(self.breaks.block_of(queued))
        self.breaks.await_streams()

    def _arm(self, queued: QueuedTrial) -> TrialAttempt:
        number, devices = queued.number or self.progress.trials + 1, self._devices.descriptions

        def arrange() -> list[Segment]:
            trial = queued.trial
            info = TrialInfo(number, trial.phase, trial.condition, trial.repetition, queued.attempt)
            rest = trial if queued.frozen_at_s is None else remainder(trial, queued.frozen_at_s)
            return split(rest, info, devices, self.setup.speed)

        segments = self._waiter.result(self.planner.prepare(queued, arrange))
        tolerance = self.setup.tolerance
        return TrialAttempt(
            self._service, self._devices, queued, segments, number, tolerance, self._notify
        )

    def _follow(self) -> None:
        """Move the playing trials on, and break off if a device is lost."""
        self.planner.tick()
        proceeds = self.progress.proceed or self.progress.unattended
        over = [attempt.advance(proceeds) for attempt in self.playing]
        while over and over.pop(0):
            self._finish()
        if self.playing and (end_ns := self.playing[0].end_ns):
            self._waiter.due_ns = end_ns + SETTLE_NS
        if self._guarding and (missing := self._devices.missing()):
            raise Interruption(missing)
        if self.playing and (silence := silent_streams(self._devices.by_name.values())):
            raise Interruption(silence)
        is_next_begun = any(queued.number for queued in self.progress.queue[1:2])
        if self.progress.pause_now and self.playing and not is_next_begun:
            self._freeze(self.playing[0])

    def _finish(self) -> None:
        recorded: dict[str, Sequence[int]] = {}
        for device in self._devices.present:
            position = device.health.recorded
            recorded[device.name] = position.incarnation, position.sequence
        with self.journal.lock:
            attempt = self.playing.popleft()
            recorded[SCHEDULER] = self._service.recorder.position.plus(1)  # the one of its end
            self.transitions.finish_trial(attempt, self._devices.descriptions, recorded)
        self._unjudged.append(attempt.queued)
        self._judge()

    def _judge(self) -> None:
        """Hand each finished trial on for judging, once its streams are known up to its end."""
        while self._unjudged:
            queued = self._unjudged[0]
            gaps = gaps_in(self._devices.by_name.values(), queued)
            if gaps is None:
                break
            self.planner.finished(self._unjudged.popleft(), gaps)
        awaits_samples = bool(self.playing) and self.playing[0].awaits_samples
        self._devices.hurried = self.breaks.awaits_streams or bool(self._unjudged) or awaits_samples

    def _freeze(self, attempt: TrialAttempt) -> None:
        """Pause in an intertrial, unless it is nearly over, or has a waveform or a barrier to come.

        Pause can also be accepted just as another kind of trial starts. That plays to its end.
        """
        if attempt.queued.trial.phase != "intertrial":
            return
        is_divisible = attempt.end_ns is not None and not attempt.has_clocked_cues
        if is_divisible and attempt.left_ns > _COMMIT_NS:
            left_s = attempt.left_ns / 1e9 * self.setup.speed
            self.transitions.freeze(attempt.queued, attempt.queued.trial.duration_s - left_s)
            raise Pausing(self.progress.pause)

    def _break_off(self, reason: str) -> None:
        """Make safe the devices that were in the middle of a trial. Others keep their state."""
        self._guarding = False
        if names := self._abandon_trials():
            self._devices.halt(names)
            self._devices.halt(self._devices.driven_by_peers())
        self._heed_stop()
        self._interrupt(reason)

    def _interrupt(self, reason: str) -> None:
        for queued in self.transitions.interrupt(reason):
            self._notify("WARNING", f"'{queued.trial.condition}' will be repeated: {reason}")
            if queued.interruptions % MAX_INTERRUPTIONS == 0:
                self.transitions.pause(
                    f"one trial was interrupted {MAX_INTERRUPTIONS} times: {reason}"
                )

    def _abandon_trials(self) -> set[str]:
        with self.journal.lock:
            playing = list(self.playing)
            self.playing.clear()
        for attempt in playing:
            attempt.abandon()
        return {name for attempt in playing for name in attempt.devices}

    def _close(self) -> tuple[str, str]:
        assert self.progress.ending
        status, reason = self.progress.ending
        self._heeding = False
        self._abandon_trials()
        outputs = self._devices.halt(self.progress.devices)
        self.transitions.interrupt(reason or status, frozen_too=True)
        self._record_safety(outputs)
        self._devices.leave_run(self.progress.devices)
        self.transitions.seal()
        self._service.recorder.leave()
        if self.progress.created and (problem := self._logger.close()):
            folder = self.progress.folder
            return (
                "failed",
                f"the recording is not closed: {problem}; see `rigbus recover {folder}`",
            )
        return status, reason

    def _record_safety(self, outputs: Mapping[str, str]) -> None:
        for name, problem in outputs.items():
            device = self._devices.by_name.get(name)
            if device and device.is_absent and name not in self.progress.openings:
                continue  # the run never reached it, and the recording says so
            if device and device.description and not (problem or device.description.has_safe_state):
                continue  # it was sent nothing that could make it safe
            fields = {"output": name, "problem": problem}
            self._service.recorder.publish(values.event("safety", fields))

    def _heed_stop(self) -> None:
        if not self._heeding:
            return
        if (reason := self._devices.stop_reason) and not self.progress.ending:
            self.transitions.end("stopped", reason)
        if ending := self.progress.ending:
            raise Ending(*ending)
        if self._logger.closed_by_another:
            raise Ending("failed", "its recording was closed while it ran")

    def _tend_logger(self) -> None:
        self._logger.tick(hurried=self.planner.awaited_ns > self._logger.until_ns)
        self.planner.on_disk_ns = self._logger.until_ns
