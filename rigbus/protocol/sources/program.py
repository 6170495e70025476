"""A Python protocol as a source of trials. Its code runs in the analyst; its state is kept here.

Methods are called one at a time, each with the state that the last one left, so no change is lost
even when trials are queued ahead. A bad trial is repeated as soon as it is known to be bad.
"""

import copy
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from rigbus.errors import InputError, RigbusError, UnknownOutcomeError
from rigbus.protocol import draws
from rigbus.protocol.checking.catalogue import Catalogue
from rigbus.protocol.experiment import Experiment
from rigbus.protocol.model import Command
from rigbus.protocol.order import Slot
from rigbus.protocol.sources.repeats import repeat_decision
from rigbus.protocol.timeline import Timeline, compile_commands
from rigbus.protocol.trial import AwaitResults, Outlook, Result, Trial
from rigbus.service_names import ANALYST

PHASES = ("pretrial", "intertrial", "posttrial")
TRIALS = "trials"
"""The block that they are logged in."""

_NUMBER = "protocol_trial"
_METHODS = {
    "advance": "the next trial",
    "build": "`trial`",
    "present": "`present`",
    "complete": "`completed`",
}


def trial_name(number: int) -> str:
    return f"trial_{number}"


@dataclass(frozen=True)
class PythonProtocolSpec:
    """What a run needs to know of a Python protocol. It is stored as an experiment's `program`."""

    code: str
    """The key of its file."""
    origin: str
    start: dict[str, Any]
    """The moment before the first trial."""
    files: list[str]
    hooks: list[str]
    """Which of `present`, `completed` and `draw_figure` it has."""
    depends_on_results: bool
    forecast_is_whole: bool
    modules: list[str] = field(default_factory=list)
    catalogue: dict[str, Any] = field(default_factory=dict)


@dataclass
class _ProgramState:
    """The journalled state of a Python protocol's run."""

    moment: dict[str, Any]
    """The latest trial's number and parameters, and the protocol's present state."""
    given: list[str] = field(default_factory=list)
    """Of the pretrial and the posttrial."""
    finished: bool = False
    rest: tuple[int, bool] | None = None
    """The trial whose intertrial is next, and whether that was a repeat."""
    untold: list[int] = field(default_factory=list)
    """For each of its own trials that is out, how often it has been bad."""
    due: list[tuple[dict[str, Any], int, int]] = field(default_factory=list)
    """The parameters, bad attempts and attempt of each repeat to come."""
    position: int = 0
    """How far through the forecast it is."""


class ProgramSource:
    """A source that gets each trial from a Python protocol, by calling the analyst."""

    def __init__(self, experiment: Experiment, call: Callable[..., Any]) -> None:
        from pydantic import TypeAdapter

        self._experiment, self._call = experiment, call
        self._program = PythonProtocolSpec(**experiment.program or {})
        self._catalogue = Catalogue(self._program.catalogue, self._program.origin)
        self._commands = TypeAdapter(tuple[Command, ...])
        self._steps = {(s.condition, s.repetition): n for n, s in enumerate(experiment.slots)}
        self._state = _ProgramState(copy.deepcopy(self._program.start))
        self._decisions: list[dict[str, Any]] = []

    def next_trial(self) -> Trial | AwaitResults | None:
        state = self._state
        if trial := self._once("pretrial") or self._intertrial():
            return trial
        if state.due:
            parameters, times_bad, attempt = state.due.pop(0)
            answer = self._hook("build", self._moment_of(parameters))
            return replace(self._trial(answer, times_bad), attempt=attempt)
        if not state.finished:
            if state.untold and self._program.depends_on_results:
                return AwaitResults.RESULTS
            if answer := self._hook("advance", state.moment):
                self._adopt("next_trial", answer["moment"])
                return self._trial(answer, 0)
            state.finished = True
            self._decisions.append({"decision": "finish", **state.moment})
        if state.untold and self._experiment.options.retries:
            return AwaitResults.RESULTS
        return self._once("posttrial")

    def present(self, trial: Trial) -> Trial:
        if trial.phase != "block" or "present" not in self._program.hooks:
            return trial
        answer = self._hook("present", self._moment_of(trial.parameters))
        cues, duration_s = self._timeline(answer, trial.step)
        self._adopt("present", answer["moment"], changed=answer["changed"])
        return replace(trial, cues=cues, duration_s=duration_s)

    def tell(self, trial: Trial, result: Result) -> None:
        if trial.phase != "block":
            return
        state = self._state
        times_bad = state.untold.pop(0) + 1
        may_repeat = result.worth_repeating and times_bad <= self._experiment.options.retries
        repeats = result.bad and may_repeat
        if result.bad:
            self._decisions.append(repeat_decision(trial, result, repeats))
        if repeats:
            state.due.append((dict(trial.parameters), times_bad, trial.attempt + 1))
        elif "completed" in self._program.hooks:
            verdict = {"number": result.number, "bad": result.bad, "reason": result.reason}
            moment = self._hook("complete", self._moment_of(trial.parameters), verdict)["moment"]
            self._adopt("completed", moment, trial=result.number)

    def control(self, name: str, value: Any) -> None:
        raise InputError("a Python protocol has no runtime controls; set parameters with --set")

    def outlook(self) -> Outlook:
        state = self._state
        if not self._program.forecast_is_whole:
            return Outlook(repeats=len(state.due))
        lengths = self._experiment.durations[state.position :]
        return Outlook(len(lengths) + len(state.due), round(sum(lengths), 6), len(state.due))

    def take_decisions(self) -> list[dict[str, Any]]:
        decisions, self._decisions = self._decisions, []
        return decisions

    def state(self) -> Any:
        return asdict(self._state)

    def restore(self, state: Any) -> None:
        self._state = _ProgramState(**copy.deepcopy(state))

    def _hook(self, name: str, moment: Mapping[str, Any], verdict: object = None) -> Any:
        """Have the analyst call one of the protocol's methods, and return its answer.

        Both travel as JSON, since the bus's maps would sort the keys of a user's dicts.
        """
        code = {"key": self._program.code, "origin": self._program.origin}
        try:
            answer = self._call(
                ANALYST, "hook", code=code, name=name, moment=json.dumps(moment), verdict=verdict
            )
        except InputError as error:  # the run has begun, so this is its failure
            raise RigbusError(str(error).removeprefix(f"{ANALYST}: ")) from None
        except UnknownOutcomeError:
            raise RigbusError(
                f"{self._program.origin}: its process died or froze each time that it was asked "
                f"for {_METHODS[name]}; see `rigbus logs {ANALYST}`"
            ) from None
        return json.loads(answer)

    def _adopt(self, decision: str, moment: dict[str, Any], **details: Any) -> None:
        """Keep the moment that a hook returned, and record the decision.

        Of a moment that later trials have overtaken, only the state counts.
        """
        latest = self._state.moment
        is_overtaken = moment["number"] < latest["number"]
        self._state.moment = latest | {"state": moment["state"]} if is_overtaken else moment
        self._decisions.append({"decision": decision, **moment, **details})

    def _moment_of(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """A trial's own number and parameters, with the present state."""
        parameters = {name: stored[name] for name in self._state.moment["parameters"]}
        return {**self._state.moment, "number": stored[_NUMBER], "parameters": parameters}

    def _step(self, condition: str, repetition: int) -> int | None:
        """A trial's place in the forecast, if it has one."""
        step = self._steps.get((condition, repetition))
        self._state.position = max(self._state.position, 0 if step is None else step + 1)
        return step

    def _once(self, phase: str) -> Trial | None:
        if phase in self._state.given or (step := self._step(phase, 0)) is None:
            return None
        self._state.given.append(phase)
        return self._experiment.trial(step)

    def _intertrial(self) -> Trial | None:
        rest, self._state.rest = self._state.rest, None
        if rest is None or "intertrial" not in self._experiment.library:
            return None
        number, follows_repeat = rest
        step = None if follows_repeat else self._step("intertrial", number)
        trial = self._experiment.trial_at(Slot("intertrial", "intertrial", number, TRIALS, 0), step)
        occasion = f"after {number}" if step is None else step
        return replace(trial, cues=self._experiment.timeline("intertrial", occasion).cues)

    def _trial(self, answer: Mapping[str, Any], times_bad: int) -> Trial:
        experiment, moment = self._experiment, answer["moment"]
        number, rules = moment["number"], experiment.bad_trials
        step = self._step(trial_name(number), 1)
        self._state.untold.append(times_bad)
        self._state.rest = number, times_bad > 0
        # Even with nothing to judge by, `judge` has the result wait until the trial is on disk.
        awaited: dict[str, Any] | None = {} if "completed" in self._program.hooks else None
        return Trial(
            "block",
            trial_name(number),
            1,
            TRIALS,
            *self._timeline(answer, step),
            step=step,
            parameters={**moment["parameters"], **experiment.stamp, _NUMBER: number},
            judge={"rules": asdict(rules)} if rules else awaited,
        )

    def _timeline(self, answer: Mapping[str, Any], step: int | None) -> Timeline:
        commands = self._catalogue.resolve(self._commands.validate_python(answer["commands"]))
        occasion = trial_name(answer["moment"]["number"]) if step is None else step
        return compile_commands(commands, draws.stream(self._experiment.seed, "trial", occasion))
