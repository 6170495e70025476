"""Keeps the `review` topic in step with the latest run's recording, through a child process.

Figures come from the recording and not from the live streams, so they are whole however late a
browser joins.
"""

import contextlib
import logging
import time
from pathlib import Path

from rigbus.errors import RigbusError
from rigbus.files import replace_file
from rigbus.recording.manifest import MANIFEST

from .job_runner import AFTER_FAILURE_S, JobRunner, LastingJob
from .live_feed import LiveFeed

_ANSWER_S = 20.0


class Reviewer:
    """Posts the review of the latest run. `look` and `close` are for one thread."""

    def __init__(self, feed: LiveFeed, folder: Path) -> None:
        self._feed, self._file = feed, folder / "histograms.txt"
        self._job = LastingJob("review_jobs:review", _ANSWER_S)
        self._subject: tuple[str, str] | None = None
        self._done = False
        self._trouble = ""
        self._function = self._file.read_text(encoding="utf-8") if self._file.exists() else ""
        feed.post("histograms", self._function)

    def use(self, function: str) -> None:
        """Make the histograms with `file.py:function` from now on. Empty means built-in."""
        if function:
            with JobRunner() as runner:
                job, what = "review_jobs:check_function", "loading the function"
                runner.do(job, {"function": function}, what=what, timeout_s=_ANSWER_S)
        self._function, self._subject = function, None
        self._feed.post("histograms", function)
        with contextlib.suppress(OSError):
            replace_file(self._file, function.encode())

    def look(self, run: str, folder: str, *, over: bool) -> None:
        if self._subject != (subject := (run, self._function)):
            self.close()
            self._subject, self._done, self._trouble = subject, False, ""
        if (self._done and over) or not Path(folder, MANIFEST).exists():
            return
        function = "" if self._trouble else subject[1]
        params = {"folder": folder, "function": function, "over": over}
        try:
            review = self._job.ask(params, function or "reading the recording")
        except RigbusError as error:
            if function:
                self._trouble = str(error)
            else:
                logging.warning("cannot follow the recording: %s", error)
                self._done = over
                time.sleep(AFTER_FAILURE_S)
            return
        self._feed.post("review", review | {"run": run, "trouble": self._trouble})
        self._done |= review["whole"]

    def close(self) -> None:
        self._job.close()
