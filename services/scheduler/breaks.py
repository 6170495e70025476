"""The breaks in a run: when a trial may not follow the last at once, and what is done meanwhile.

A break is for a pause, a new block, a device that can come back, or a stream that is silent.
"""

from collections.abc import Callable

from rigbus.bus.service import Service

from .journal import Journal
from .leased_devices import RETURN_S, LeasedDevices
from .logger_link import LoggerLink
from .progress import QueuedTrial
from .run_setup import RunSetup
from .storage import storage_problem
from .streams import silent_streams
from .transitions import Transitions
from .waiter import Ending, Pausing, Waiter

LONG_OUTAGE_S = 30.0
"""After a longer one, the run pauses instead of going on by itself."""

_LAST_VERDICTS_S = 3.0


class Breaks:
    """Runs on the run's thread, and leaves the playing of trials to the loop.

    is_paused: whether a pause is being waited out, and not merely asked for.
    is_recording: whether a block has been opened yet.
    awaits_streams: whether the next trial is waiting for a critical stream.
    """

    def __init__(
        self,
        service: Service,
        journal: Journal,
        setup: RunSetup,
        transitions: Transitions,
        waiter: Waiter,
        devices: LeasedDevices,
        logger: LoggerLink,
        notify: Callable[[str, str], None],
    ) -> None:
        self.is_paused = self.is_recording = self.awaits_streams = False
        self._service, self._journal, self._progress = service, journal, journal.progress
        self._setup, self._transitions, self._waiter = setup, transitions, waiter
        self._devices, self._logger, self._notify = devices, logger, notify

    def is_wanted(self) -> bool:
        """Whether the run should pause or end."""
        if problem := storage_problem(self._service, self._journal, self._logger):
            self._transitions.pause(problem)
        return bool(self._progress.pause or self._progress.end)

    def is_needed_before(self, queued: QueuedTrial) -> bool:
        """Whether the trial must wait until the one before it is quite over."""
        same_block = self.block_of(queued) == self._progress.block_name
        may_follow = self._setup.staged_block and (same_block or self._devices.can_join_blocks)
        held_up = self._devices.could_rejoin() or self._unready_streams()
        return self.is_wanted() or not may_follow or bool(held_up)

    def heed_pause_and_end(self) -> None:
        """Wait out a pause. Raises Ending if the operator has ended the run."""
        if self._waiter.absent_s > LONG_OUTAGE_S:
            self._transitions.pause(f"the scheduler was away for {self._waiter.absent_s:.0f} s")
        self._waiter.absent_s = 0.0
        if self._progress.pause and not self._progress.end:
            self._wait_out_pause()
        if self._progress.end:
            self._waiter.until(lambda: not self._progress.untold, _LAST_VERDICTS_S)
            raise Ending("ended", "the operator ended it")

    def block_of(self, queued: QueuedTrial) -> str:
        return queued.trial.block if self._setup.block_logging else "run"

    def enter_block(self, name: str) -> None:
        """Open a block of this name, unless the devices are in it already."""
        if self._setup.staged_block and name == self._progress.block_name:
            return
        self._close_block()
        self._transitions.begin_block(name)
        self._setup.staged_block = True
        self._devices.stage()
        self.is_recording = True

    def await_streams(self) -> None:
        """Wait until every critical stream flows. Raises Pausing if one does not."""

        def is_over() -> bool:
            return not self._unready_streams() or self.is_wanted()

        self.awaits_streams = True
        try:
            if not self._waiter.until(is_over, RETURN_S):
                raise Pausing(self._unready_streams())
        finally:
            self.awaits_streams = False

    def _unready_streams(self) -> str:
        return silent_streams(self._devices.by_name.values(), unheard_too=True)

    def _close_block(self) -> None:
        if self._setup.staged_block:
            self._setup.staged_block = False
            self._devices.stage()

    def _wait_out_pause(self) -> None:
        progress = self._progress
        self._close_block()
        if progress.block_used:  # so that the logger can seal the block that was closed
            upcoming = self.block_of(progress.queue[0]) if progress.queue else ""
            self._transitions.begin_block(upcoming or progress.block_name, after_pause=True)
        self._notify("WARNING", f"paused: {progress.pause}")
        self.is_paused = True
        try:
            self._waiter.until(lambda: not progress.pause or progress.end)
        finally:
            self.is_paused, self._waiter.absent_s = False, 0.0
