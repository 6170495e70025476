"""Keeps the `responses` topic in step with the latest run, through a child process of its own.

So a protocol's figure that is slow, or hangs, holds up nothing else on the page.
"""

import time
from pathlib import Path

from rigbus.errors import RigbusError
from rigbus.recording.manifest import MANIFEST

from .job_runner import AFTER_FAILURE_S, LastingJob
from .live_feed import LiveFeed

_ANSWER_S = 30.0


class ResponseFollower:
    """Posts the latest run's responses. `look` and `close` are for one thread."""

    def __init__(self, feed: LiveFeed) -> None:
        self._feed = feed
        self._job = LastingJob("response_jobs:responses", _ANSWER_S)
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
        self._run, pause_s = run, 0.0
        params = {"folder": folder, "chosen": subject[1], "over": over}
        try:
            shown = self._job.ask(params, "drawing the responses")
        except RigbusError as error:
            shown = {"choices": [], "figure": {"trouble": str(error)}, "whole": over}
            pause_s = 0.0 if over else AFTER_FAILURE_S
        self._feed.post("responses", shown | {"run": run})
        if shown["whole"]:
            self._finished = subject
        time.sleep(pause_s)

    def close(self) -> None:
        self._job.close()
