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
_JOURNAL_NS = 2_000_000


class TrialStarter:
    """Starts each armed attempt, and adds it to those that are playing."""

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
        self._now_ns = waiter.bus.clock.rig_now_ns

    def start(self, attempt: TrialAttempt, previous: TrialAttempt | None) -> None:
        """Get an attempt onto the disk and name its start, unless a break is due after all.

        previous: the attempt that it should follow without a break, if there is one.
        """
        journal, devices, queued = self._journal, self._devices, attempt.queued
        self._hear_from_devices()
        follows_ns = (previous.end_ns if previous else 0) or 0
        with journal.lock:
            progress, is_new = journal.progress, not queued.number
            asked = progress.pause or progress.end or progress.ending
            if asked or silent_streams(devices.by_name.values(), unheard_too=True):
                attempt.abandon()
                return
            ready_ns = self._now_ns() + devices.lead_ns + 2 * journal.sync_ns + _JOURNAL_NS
            timetable = attempt.timetable(follows_ns, ready_ns)
            self._transitions.begin_trial(queued, timetable.start_ns)
            if journal.problem:
                attempt.abandon()
                raise Pausing(f"'{SCHEDULER}' {journal.problem}")
        written_ns = self._now_ns()
        self._waiter.until(lambda: journal.is_synced)
        with journal.lock:
            held_up_ns = max(self._now_ns() - written_ns, round(self._waiter.stalled_s * 1e9))
            if (ready_ns := self._now_ns() + devices.lead_ns) > timetable.first_ns:
                timetable = attempt.timetable(follows_ns, ready_ns + _JOURNAL_NS)
                if is_new:
                    self._transitions.move_start(queued, timetable.start_ns)
            self._playing.append(attempt)
            attempt.start(timetable)
        if previous:  # a protocol's own slow code may put a trial off, but a stall may not
            attempt.note_late_start(min(timetable.first_ns - follows_ns, held_up_ns))

    def _hear_from_devices(self) -> None:
        """Learn of any failure since the devices last vouched for themselves.

        One that is merely slow to answer must not put off a trial that follows another.
        """
        devices = self._devices
        vouched = partial(devices.held_until, self._now_ns(), optional_too=False)
        self._waiter.until(vouched, _VOUCH_S + devices.lead_ns / 1e9 if self._playing else math.inf)
