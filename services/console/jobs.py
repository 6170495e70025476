"""The child process of `job_runner.py`: a JSON line in names a job, and a JSON line out answers it.

A job is named `module:function`, within this package. The process ends when its parent does.
"""

import importlib
import json
import logging
import os
import queue
import sys
import threading
from dataclasses import asdict
from typing import Any, BinaryIO

from rigbus.bus.replies import explain
from rigbus.errors import InputError, ProblemsError, RigbusError

from .to_json import to_json


def main() -> None:
    requests, answers = _take_over_pipes()
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        for line in requests:
            waiting.put(line)
        os._exit(0)

    def say(answer: dict[str, Any]) -> None:
        answers.write(to_json(answer).encode() + b"\n")
        answers.flush()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        job, params = json.loads(waiting.get())
        if params.get("progress"):
            params["progress"] = lambda done: say({"progress": done})
        say(_attempt(job, params))


def _take_over_pipes() -> tuple[BinaryIO, BinaryIO]:
    """A user's `print` then goes to the console's log, and `input` finds nothing."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return pipes


def _attempt(job: str, params: dict[str, Any]) -> dict[str, Any]:
    module, _, function = job.partition(":")
    try:
        do = getattr(importlib.import_module(f".{module}", __package__), function)
        return {"result": do(**params)}
    except ProblemsError as error:
        return {"problems": [asdict(problem) for problem in error.problems]}
    except Exception as error:
        if not isinstance(error, RigbusError):
            logging.exception("%s failed", job)
        return {"error": explain(error), "bad_input": isinstance(error, InputError)}


if __name__ == "__main__":
    main()
