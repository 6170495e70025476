"""Keeps the `review` topic in step with the latest run's recording, through a child process.

Figures come from the recording and not from the live streams, so they are whole however late a
browser joins.
"""

import contextlib
import logging
import time
from pathlib import Path
from typing import Any

from rigbus.errors import RigbusError
from rigbus.files import replace_file
from rigbus.recording.manifest import MANIFEST

from .job_runner import JobRunner
from .live_feed import LiveFeed

_ANSWER_S = 20.0
_AFTER_FAILURE_S = 5.0


class Reviewer:
    """Posts the review of the latest run. `look` and `close` are for one thread."""

    def __init__(self, feed: LiveFeed, folder: Path) -> None:
        self._feed, self._file = feed, folder / "histograms.txt"
        self._runner: JobRunner | None = None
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
        try:
            review = self._ask(folder, function, over)
        except RigbusError as error:
            self.close()
            if function:
                self._trouble = str(error)
            else:
                logging.warning("cannot follow the recording: %s", error)
                self._done = over
                time.sleep(_AFTER_FAILURE_S)
            return
        self._feed.post("review", review | {"run": run, "trouble": self._trouble})
        if review["whole"]:
            self._done = True
            self.close()

    def close(self) -> None:
        if self._runner:
            self._runner.close()
            self._runner = None

    def _ask(self, folder: str, function: str, over: bool) -> dict[str, Any]:
        self._runner = self._runner or JobRunner(yielding=True)
        params = {"folder": folder, "function": function, "over": over}
        job, what = "review_jobs:review", function or "reading the recording"
        review: dict[str, Any] = self._runner.do(job, params, what=what, timeout_s=_ANSWER_S)
        return review
