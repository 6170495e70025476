"""The analyst: judges finished trials, and runs the hooks of Python protocols.

It is a process of its own, so that users' code can be slow, hang or crash without touching the
timing, the heartbeat or Stop. It keeps nothing between calls, so any call can be made again.
"""

import json
import math
import time
from dataclasses import asdict
from typing import Any, Literal

import numpy as np

from rigbus.bus.description import command
from rigbus.device import Device, RunInfo
from rigbus.errors import CommandError, InputError
from rigbus.protocol.checking.flow_metrics import ANALOG
from rigbus.protocol.model import Command
from rigbus.protocol.python.hooks import Hooks, Moment, protocol_in
from rigbus.protocol.user_file import JUDGE_MODULE, run_file, users_code
from rigbus.recording.reader import Run
from rigbus.recording.series import Series
from rigbus.response import Response

from .verdicts import Judge, judge_trial

_LATE_SAMPLES_S = 2.0
_LOOK_AGAIN_S = 0.02
_NEAR_THE_END_S = 0.01
_NEAR_THE_END_SAMPLES = 2


class Analyst(Device):
    """Judges trials, and runs a Python protocol's code."""

    def __init__(self) -> None:
        self._info: RunInfo | None = None
        self._recording: Run | None = None
        self._judges: dict[str, Judge] = {}
        self._hooks: Hooks | None = None

    def begin_run(self, run: RunInfo) -> None:
        self._info, self._recording, self._judges, self._hooks = run, None, {}, None

    @command
    def judge(self, trial: int, spec: dict[str, Any]) -> dict[str, Any]:
        """Whether a trial that is on disk is bad, why, and what was measured."""
        recording = self._recorded(trial)
        self._await_samples(recording, trial)
        named = spec.get("rules", {}).get("judge")
        judge = self._users_judge(named) if named else None
        return judge_trial(Response(recording, trial), spec, judge).as_answer()

    @command
    def hook(
        self,
        code: dict[str, Any],
        name: Literal["advance", "build", "present", "complete"],
        moment: str,
        verdict: dict[str, Any] | None = None,
    ) -> str:
        """Ask a Python protocol. Gives, as JSON, the new moment and any commands; or null."""
        hooks, now = self._hooks or self._load(**code), Moment(**json.loads(moment))
        if name == "complete":
            assert verdict
            response = Response(self._recorded(verdict["number"]), **verdict)
            return _answer(hooks.complete(now, response), ())
        if name == "present":
            built = hooks.build("trial", now)
            now, commands = hooks.present(now, built)
            return _answer(now, commands, changed=commands != built)
        following = hooks.advance(now) if name == "advance" else now
        return _answer(following, hooks.build("trial", following)) if following else "null"

    def _load(self, key: str, origin: str) -> Hooks:
        protocol = protocol_in(run_file(self.service.file(key), origin))
        assert isinstance(protocol, type)
        self._hooks = Hooks(protocol, origin, self._run.seed, self.service.simulated)
        return self._hooks

    @property
    def _run(self) -> RunInfo:
        if self._info is None:
            raise CommandError("it works only within a run")
        return self._info

    def _recorded(self, trial: int) -> Run:
        if self._recording is None:
            # It runs on the logger's host, so its own folder lies in the run's `files`.
            self._recording = Run(self._run.folder.parent.parent)
        self._recording.refresh()
        self._recording.trial(trial)
        return self._recording

    def _await_samples(self, recording: Run, trial: int) -> None:
        """Wait briefly until a streamed trial's last samples are on disk.

        The Host's samples are timed when taken, and a busy Host sends them late.
        """
        end_s = recording.trial(trial).end_s
        deadline = time.monotonic() + _LATE_SAMPLES_S
        while self._run.options.get("streaming") and time.monotonic() < deadline:
            if ANALOG in recording.streams and _reaches(recording.read(ANALOG, trial), end_s):
                return
            time.sleep(_LOOK_AGAIN_S)
            recording.refresh()

    def _users_judge(self, named: str) -> Judge:
        if named not in self._judges:
            key, _, name = named.rpartition(":")
            inputs = self._recording.manifest.inputs if self._recording else []
            origin = next((item["origin"] for item in inputs if item["key"] == key), key)
            module = run_file(self.service.file(key), origin, JUDGE_MODULE)

            def judge(response: Response) -> str:
                with users_code(origin):
                    return _reason(getattr(module, name)(response), name)

            self._judges[named] = judge
        return self._judges[named]


def _reaches(samples: Series, end_s: float) -> bool:
    """Whether the last of a trial's samples is as near to its end as their rate allows."""
    near_s = max(_NEAR_THE_END_S, _NEAR_THE_END_SAMPLES / (samples.rate_hz or math.inf))
    return bool(np.any(samples.time_s > end_s - near_s))


def _answer(moment: Moment, commands: tuple[Command, ...], **details: Any) -> str:
    return json.dumps({"moment": asdict(moment), "commands": commands, **details}, default=vars)


def _reason(answer: object, judge: str) -> str:
    if isinstance(answer, str):
        return answer
    if answer is None or isinstance(answer, bool | np.bool_):
        return f"{judge} says so" if answer else ""
    raise InputError(
        f"{judge} returned {answer!r:.40}; return True or a reason if the trial is bad"
    )
