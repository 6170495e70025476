"""The last steps before an attempt stimulates: its journal entry, and naming its start."""

import math
from collections import deque
from functools import partial

from rigbus.service_names import SCHEDULER

from .attempt import TrialAttempt
from .journal import Journal
from .leased_devices import LeasedDevices
from .streams import silent_streams
from .transitions import Transitions
from .waiter import Pausing, Waiter

_VOUCH_S = 0.01
_LEAST_NOTICE_NS = 80_000_000
_JOURNAL_NS = 2_000_000


class TrialStarter:
    """Starts each armed attempt, and adds it to those that are playing.

    previous: the attempt that the next should follow on time. Set it to None at a break.
    """

    def __init__(
        self,
        waiter: Waiter,
        journal: Journal,
        transitions: Transitions,
        devices: LeasedDevices,
        playing: deque[TrialAttempt],
    ) -> None:
        self._waiter, self._journal, self._transitions = waiter, journal, transitions
        self._devices, self._playing = devices, playing
        self.previous: TrialAttempt | None = None
        self._now_ns = waiter.bus.clock.rig_now_ns

    def start(self, attempt: TrialAttempt, block: str) -> None:
        """Get an attempt onto the disk and name its start, unless a break is due after all."""
        previous = self.previous
        journal, devices, queued = self._journal, self._devices, attempt.queued
        self._hear_from_devices()
        follows_ns = max(
            (each.end_ns or 0 for each in (*self._playing, previous) if each), default=0
        )
        planned_ns, follows_ns = follows_ns, attempt.follow_clock(follows_ns)
        if previous and previous.end_ns == planned_ns:
            previous.end_ns = follows_ns
        clock_lead_ns = attempt.clock_lead_ns
        attempt.on_new_start = partial(self._transitions.move_start, queued)
        # A trial of a passive recording has no cues, and begins at its trigger.
        began_ns = 0 if queued.interruptions else queued.trial.began_ns
        with journal.lock:
            progress, is_new = journal.progress, not queued.number
            asked = progress.pause or progress.end or progress.ending
            if asked or silent_streams(devices.by_name.values(), unheard_too=True):
                attempt.abandon()
                return
            ready_ns = self._now_ns() + devices.lead_ns + 2 * journal.sync_ns + _JOURNAL_NS
            timetable = attempt.timetable(follows_ns, began_ns or ready_ns)
            self._transitions.begin_block(block, at_ns=timetable.start_ns)
            self._transitions.begin_trial(queued, timetable.start_ns)
            if journal.problem:
                attempt.abandon()
                raise Pausing(f"'{SCHEDULER}' {journal.problem}")
        self._waiter.until(lambda: journal.is_synced)
        with journal.lock:
            ready_ns = self._now_ns() + devices.lead_ns
            if not began_ns and ready_ns > min(
                timetable.first_ns, timetable.start_ns - clock_lead_ns
            ):
                timetable = attempt.timetable(follows_ns, ready_ns + _JOURNAL_NS)
                if is_new:
                    self._transitions.move_start(queued, timetable.start_ns)
            self._playing.append(attempt)
            attempt.start(timetable)
        # A trial that is very short, or a protocol's own slow code, may put the next one off.
        notice_ns = follows_ns - previous.end_known_ns if previous else 0
        if notice_ns > _LEAST_NOTICE_NS + 4 * devices.lead_ns + clock_lead_ns:
            attempt.note_late_start(timetable.first_ns - follows_ns - self._waiter.working_ns)
        self._waiter.working_ns, self.previous = 0, attempt

    def _hear_from_devices(self) -> None:
        """Learn of any failure since the devices last vouched for themselves.

        One that is merely slow to answer must not put off a trial that follows another.
        """
        devices = self._devices
        vouched = partial(devices.held_until, self._now_ns(), optional_too=False)
        self._waiter.until(vouched, _VOUCH_S + devices.lead_ns / 1e9 if self._playing else math.inf)
