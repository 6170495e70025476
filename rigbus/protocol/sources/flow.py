"""Version 3 flow control: `trial_check` and `repeat_until`, as a source built on the plan.

The analyst measures. A trial that fails its check is thereby bad, like one that breaks a rule.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from rigbus.errors import RigbusError
from rigbus.protocol.experiment import Experiment
from rigbus.protocol.model import Block, Criterion, RepeatUntil, Step, TrialCheck
from rigbus.protocol.sources.plan import PlanSource
from rigbus.protocol.sources.repeats import repeat_decision
from rigbus.protocol.trial import AwaitResults, Outlook, Result, Trial


def measure_name(criterion: Criterion) -> str:
    """A criterion's key among a trial's measures. Its count of samples is under `samples_name`."""
    level = "" if criterion.statistic == "mean" else f" {criterion.level:g}"
    return f"{criterion.statistic}{level} of {criterion.metric}"


def samples_name(criterion: Criterion) -> str:
    return f"samples of {criterion.metric}"


def fires(criterion: Criterion, value: float | None, limit: float | None) -> bool:
    if value is None or limit is None:
        return False
    return value < limit if criterion.stop_when == "below" else value > limit


@dataclass
class _FlowState:
    """The journalled state of flow control: retries, baselines and pooled measures."""

    untold: int = 0
    waiting: bool = False
    """What comes next depends on a result that is still out."""
    failures: int = 0
    """Of the present trial's check."""
    undelivered: int = 0
    recover: bool = False
    retry: tuple[int, int] | None = None
    """The step and its attempt."""
    baselines: dict[str, float] = field(default_factory=dict)
    pooled: tuple[float, int] = (0.0, 0)
    """Over the present repetition: the statistic times its samples, and the samples."""
    aborted: str = ""


class FlowSource(PlanSource):
    """A source that gives the plan's trials, retrying them or ending blocks by their results."""

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self._flow = _FlowState()
        self._baselines_of: dict[str | None, list[Criterion]] = {}
        for entry in experiment.order:
            for criterion in _criteria(entry):
                self._baselines_of.setdefault(criterion.baseline, []).append(criterion)
        self._first_step: dict[int, int] = {}
        self._last_step: dict[int, int] = {}
        for step, slot in enumerate(experiment.slots):
            self._first_step.setdefault(slot.entry, step)
            self._last_step[slot.entry] = step

    def next_trial(self) -> Trial | AwaitResults | None:
        flow = self._flow
        if flow.aborted:
            raise RigbusError(flow.aborted)
        if flow.waiting and flow.untold:
            return AwaitResults.RESULTS
        trial = self._retry() or super().next_trial()
        if not isinstance(trial, Trial):
            return trial
        flow.untold += 1
        flow.waiting = False
        return trial if trial.step is None else self._measured(trial, trial.step)

    def tell(self, trial: Trial, result: Result) -> None:
        flow = self._flow
        flow.untold -= 1
        if trial.step is None or trial.phase == "intertrial":
            return
        entry = self._entry(trial.step)
        if entry.check and not self._passes(entry.check, trial, trial.step, result):
            return
        for criterion in self._baselines_of.get(trial.condition, ()):
            if (value := result.measures.get(measure_name(criterion))) is not None:
                flow.baselines[_baseline_name(criterion)] = value
        if isinstance(entry, Block) and entry.until:
            self._pool(entry.until.criterion, result.measures)
            if repetition := self._repetition_ended_by(trial.step):
                self._decide(entry, entry.until, repetition, trial.step)

    def outlook(self) -> Outlook:
        outlook, retry = super().outlook(), self._flow.retry
        if retry is None:
            return outlook
        duration_s = (outlook.duration_s or 0) + self.experiment.durations[retry[0]]
        return Outlook((outlook.trials or 0) + 1, duration_s, repeats=1)

    def state(self) -> Any:
        return {**super().state(), "flow": asdict(self._flow)}

    def restore(self, state: Any) -> None:
        super().restore(state)
        self._flow = _FlowState(**state["flow"] | {"baselines": dict(state["flow"]["baselines"])})

    def _entry(self, step: int) -> Step | Block:
        return self.experiment.order[self.experiment.slots[step].entry]

    def _retry(self) -> Trial | None:
        flow = self._flow
        if flow.retry is None:
            return None
        step, attempt = flow.retry
        if flow.recover and (check := self._entry(step).check) and check.recovery:
            flow.recover = False
            slot = self.experiment.slots[step]
            recovery = slot._replace(phase="intertrial", condition=check.recovery)
            return self.experiment.trial_at(recovery)
        flow.retry = None
        return replace(self.experiment.trial(step), attempt=attempt)

    def _measured(self, trial: Trial, step: int) -> Trial:
        if trial.phase == "intertrial":
            return trial
        entry, baselines = self._entry(step), self._baselines_of.get(trial.condition, [])
        until = entry.until if isinstance(entry, Block) else None
        decides = until and self._repetition_ended_by(step) >= until.min_repeats
        self._flow.waiting = bool(entry.check or baselines or decides)
        if not (criteria := [*_criteria(entry), *baselines]):
            return trial
        spec: dict[str, Any] = {"measure": [asdict(criterion) for criterion in criteria]}
        if entry.check:
            criterion = entry.check.criterion
            spec["check"] = {"criterion": asdict(criterion), "limit": self._limit(criterion)}
        return replace(trial, judge=spec)

    def _limit(self, criterion: Criterion) -> float | None:
        """The threshold of a criterion, or None if its baseline had no samples."""
        if criterion.fraction is None:
            return criterion.threshold
        baseline = self._flow.baselines.get(_baseline_name(criterion))
        return None if baseline is None else criterion.fraction * baseline

    def _passes(self, check: TrialCheck, trial: Trial, step: int, result: Result) -> bool:
        """Decide on a trial's check, and return False if the trial is to be tried again."""
        flow, action = self._flow, "pass"
        if result.only_undelivered:  # that is no failure of the animal's
            if result.worth_repeating and flow.undelivered < self.experiment.options.retries:
                flow.undelivered += 1
                flow.retry = step, trial.attempt + 1
                self._decisions.append(repeat_decision(trial, result, True))
                return False
        elif result.bad:
            flow.failures += 1
            action = "retry" if flow.failures < check.max_attempts else check.on_exhausted
        self._decisions.append(
            {
                "decision": "trial_check",
                "trial": result.number,
                "condition": trial.condition,
                "value": result.measures.get(measure_name(check.criterion)),
                "limit": self._limit(check.criterion),
                "action": action,
            }
        )
        if action == "retry":
            flow.retry, flow.recover = (step, trial.attempt + 1), True
            return False
        if action == "abort":
            flow.aborted = (
                f"'{trial.condition}' failed its check in all {check.max_attempts} attempts, and "
                f"`on_exhausted` is abort: {result.reason}"
            )
        flow.failures = flow.undelivered = 0
        return True

    def _repetition_ended_by(self, step: int) -> int:
        """The number of the repetition whose last trial is this step, or else 0."""
        block = self._entry(step)
        assert isinstance(block, Block)
        first = self._first_step[self.experiment.slots[step].entry]
        trials = (step - first) // (1 if block.intertrial is None else 2) + 1
        repetitions, further = divmod(trials, len(block.trials))
        return 0 if further else repetitions

    def _pool(self, criterion: Criterion, measures: Mapping[str, Any]) -> None:
        if samples := measures.get(samples_name(criterion), 0):
            total, count = self._flow.pooled
            total += measures[measure_name(criterion)] * samples
            self._flow.pooled = total, count + samples

    def _decide(self, block: Block, until: RepeatUntil, repetition: int, step: int) -> None:
        (total, samples), self._flow.pooled = self._flow.pooled, (0.0, 0)
        value, limit = total / samples if samples else None, self._limit(until.criterion)
        action = "repeat" if repetition < block.repetitions else "exhausted"
        if repetition >= until.min_repeats and fires(until.criterion, value, limit):
            action = "stop"
            self.position = self._last_step[self.experiment.slots[step].entry] + 1
        self._decisions.append(
            {
                "decision": "repeat_until",
                "block": block.name,
                "repetition": repetition,
                "value": value,
                "limit": limit,
                "action": action,
            }
        )


def _criteria(entry: Step | Block) -> list[Criterion]:
    rules = (entry.check, entry.until if isinstance(entry, Block) else None)
    return [rule.criterion for rule in rules if rule]


def _baseline_name(criterion: Criterion) -> str:
    return f"{measure_name(criterion)} in {criterion.baseline}"
