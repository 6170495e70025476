"""The plain source of trials: the plan from first to last, under its runtime controls."""

import itertools
from dataclasses import replace
from typing import Any

from rigbus.errors import InputError
from rigbus.protocol.controls import allowed_value
from rigbus.protocol.experiment import Experiment
from rigbus.protocol.trial import AwaitResults, Outlook, Result, Trial
from rigbus.words import nearest


class PlanSource:
    """A source that gives the planned trials in order, with the runtime controls' values."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.position = 0
        """The step that comes next. A source built on this one may move it."""
        self._controls = {control.name: control for control in experiment.runtime_controls}
        self._values = {name: control.value for name, control in self._controls.items()}
        self._decisions: list[dict[str, Any]] = []
        self._estimate()

    def next_trial(self) -> Trial | AwaitResults | None:
        if self.position >= len(self.experiment.slots):
            return None
        self.position += 1
        return self.experiment.trial(self.position - 1)

    def present(self, trial: Trial) -> Trial:
        if not self._values:
            return trial
        cues, duration_s = self.experiment.timeline(trial.condition, trial.step, self._values)
        parameters = {**trial.parameters, **self._values}
        return replace(trial, cues=cues, duration_s=duration_s, parameters=parameters)

    def tell(self, trial: Trial, result: Result) -> None:
        """Ignore a trial's result, since the plan does not depend on results."""

    def control(self, name: str, value: Any) -> None:
        if name not in self._controls:
            raise InputError(
                f"there is no runtime control '{name}'; {nearest(name, self._controls)}"
            )
        value = allowed_value(self._controls[name], value)
        change = {"decision": "control", "name": name, "value": value, "was": self._values[name]}
        self._decisions.append(change)
        self._values[name] = value
        self._estimate()

    def outlook(self) -> Outlook:
        left_s = self._starts[-1] - self._starts[self.position]
        return Outlook(len(self.experiment.slots) - self.position, round(left_s, 6))

    def take_decisions(self) -> list[dict[str, Any]]:
        decisions, self._decisions = self._decisions, []
        return decisions

    def state(self) -> Any:
        return {"position": self.position, "controls": dict(self._values)}

    def restore(self, state: Any) -> None:
        self.position = state["position"]
        if state["controls"] != self._values:
            self._values = dict(state["controls"])
            self._estimate()

    def _estimate(self) -> None:
        durations = self.experiment.durations_with(self._values)
        self._starts = list(itertools.accumulate(durations, initial=0.0))
