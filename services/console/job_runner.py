"""Runs in a child process all work that reads users' files, runs their code, or needs memory.

Whatever happens there, the console gets an answer or an error, and carries on.
"""

import contextlib
import json
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, Self

import psutil

from rigbus.errors import InputError, Problem, ProblemsError, RigbusError

from .to_json import to_json

AFTER_FAILURE_S = 5.0
"""How long to wait before a lasting job that failed is asked for again."""

_LOOK_UP_S = 0.05


class JobRunner:
    """A child that does the jobs of `jobs.py`, for one thread at a time."""

    def __init__(self, *, yielding: bool = False) -> None:
        """Start the child. A `yielding` one gives way to the rig's services on a busy computer."""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.jobs"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        if yielding:
            with contextlib.suppress(psutil.Error):
                lower = getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 5)
                psutil.Process(self._process.pid).nice(lower)
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=self._read, name="job answers", daemon=True).start()

    def do(
        self,
        job: str,
        params: dict[str, Any],
        *,
        what: str,
        timeout_s: float,
        abandoned: Callable[[], bool] = lambda: False,
        on_progress: Callable[[Any], None] = lambda _: None,
    ) -> Any:
        """Run a job and return its result.

        `what` names the work in an error, after which this runner is of no use.
        """
        assert self._process.stdin
        with contextlib.suppress(OSError):  # its end is noticed below
            self._process.stdin.write(to_json([job, params]).encode() + b"\n")
            self._process.stdin.flush()
        deadline = time.monotonic() + timeout_s
        while not abandoned():
            if time.monotonic() > deadline:
                raise RigbusError(
                    f"{what} took over {timeout_s:g} s and was given up; "
                    "look for code that waits or loops for ever"
                )
            try:
                line = self._lines.get(timeout=_LOOK_UP_S)
            except queue.Empty:
                continue
            if not line.endswith(b"\n"):
                raise RigbusError(f"{what} crashed; see the console's log, under Services")
            if "progress" not in (answer := json.loads(line)):
                return _result(answer)
            on_progress(answer["progress"])
        raise RigbusError(f"{what} was called off")

    def close(self) -> None:
        assert self._process.stdin
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            self._process.stdin.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                self._lines.put(line)
        self._lines.put(b"")


class LastingJob:
    """A job that is asked for again and again, of a yielding child that keeps what it has read.

    The child starts when it is needed. It ends after an error, or an answer that is `whole`.
    """

    def __init__(self, job: str, timeout_s: float) -> None:
        self._job, self._timeout_s = job, timeout_s
        self._runner: JobRunner | None = None

    def ask(self, params: dict[str, Any], what: str) -> dict[str, Any]:
        self._runner = self._runner or JobRunner(yielding=True)
        try:
            answer = self._runner.do(self._job, params, what=what, timeout_s=self._timeout_s)
        except RigbusError:
            self.close()
            raise
        if answer["whole"]:
            self.close()
        return dict(answer)

    def close(self) -> None:
        if self._runner:
            self._runner.close()
            self._runner = None


def _result(answer: dict[str, Any]) -> Any:
    if problems := answer.get("problems"):
        raise ProblemsError(Problem(**fields) for fields in problems)
    if "error" in answer:
        raise (InputError if answer["bad_input"] else RigbusError)(answer["error"])
    return answer["result"]
