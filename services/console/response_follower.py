"""Keeps the `responses` topic in step with the latest run, through a child process of its own.

So a protocol's figure that is slow, or hangs, holds up nothing else on the page.
"""

import time
from pathlib import Path

from rigbus.errors import RigbusError
from rigbus.recording.manifest import MANIFEST

from .job_runner import JobRunner
from .live_feed import LiveFeed

_ANSWER_S = 30.0
_AFTER_FAILURE_S = 5.0


class ResponseFollower:
    """Posts the latest run's responses. `look` and `close` are for one thread."""

    def __init__(self, feed: LiveFeed) -> None:
        self._feed = feed
        self._runner: JobRunner | None = None
        self._run = ""
        self._chosen: list[str] = []
        self._finished: tuple[str, list[str]] | None = None

    def choose(self, stream: str, channel: str) -> None:
        self._chosen = [stream, channel]

    def look(self, run: str, folder: str, *, over: bool) -> None:
        subject = run, self._chosen
        if (over and self._finished == subject) or not Path(folder, MANIFEST).exists():
            return
        if run != self._run:
            self.close()
        self._run, self._runner = run, self._runner or JobRunner(yielding=True)
        params = {"folder": folder, "chosen": subject[1], "over": over}
        try:
            job, what = "response_jobs:responses", "drawing the responses"
            shown = self._runner.do(job, params, what=what, timeout_s=_ANSWER_S)
        except RigbusError as error:
            shown = {"choices": [], "figure": {"trouble": str(error)}, "whole": over}
            self.close()
        self._feed.post("responses", shown | {"run": run})
        if shown["whole"]:
            self._finished = subject
            self.close()
        elif self._runner is None:
            time.sleep(_AFTER_FAILURE_S)

    def close(self) -> None:
        if self._runner:
            self._runner.close()
            self._runner = None
