"""A source that has another's trials judged, and repeats the bad ones.

Repeats come after the last judged trial, or before any single step that follows one. They keep the
order in which trials went bad, and each follows an intertrial. A trial with a
check of its own is judged too, but is left to that check to repeat.
"""

import copy
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from rigbus.protocol.experiment import Experiment
from rigbus.protocol.model import Block
from rigbus.protocol.order import Slot
from rigbus.protocol.trial import AwaitResults, Outlook, Result, Trial, TrialSource


@dataclass
class _RepeatState:
    """The journalled state of the repeats: results that are awaited, and repeats that are due."""

    untold: list[int] = field(default_factory=list)
    """For each trial that is out, its round of repeats. 0 is the other source's."""
    due: list[tuple[int, int, int]] = field(default_factory=list)
    """The step, round and attempt of each repeat to come."""
    rested: bool = False
    """The intertrial before the next repeat has been given."""


class RepeatingSource:
    """A source that gives another's trials to be judged, and then repeats the bad ones."""

    def __init__(self, experiment: Experiment, source: TrialSource) -> None:
        self._experiment, self._source = experiment, source
        self._rules = experiment.bad_trials and asdict(experiment.bad_trials)
        self._state = _RepeatState()
        self._decisions: list[dict[str, Any]] = []
        slots = experiment.slots
        # Beside blocks, single steps are setting up and shutting down.
        self._phase = "block" if any(slot.phase == "block" for slot in slots) else "single"
        self._last = max((n for n, s in enumerate(slots) if s.phase == self._phase), default=-1)
        self._usual_rest = next((s.condition for s in slots if s.phase == "intertrial"), None)

    def next_trial(self) -> Trial | AwaitResults | None:
        state, before = self._state, self._source.state()
        trial = self._source.next_trial()
        if isinstance(trial, AwaitResults):
            return trial
        if self._ends_judging(trial) and (state.due or state.untold):
            self._source.restore(before)  # it is asked for again after the repeats
            return self._repeat() if state.due else AwaitResults.RESULTS
        if trial is None:
            return None
        state.untold.append(0)
        return self._judged(trial)

    def present(self, trial: Trial) -> Trial:
        return self._source.present(trial)

    def tell(self, trial: Trial, result: Result) -> None:
        rounds = self._state.untold.pop(0) if self._state.untold else 0
        if not rounds:
            self._source.tell(trial, result)
        if not result.bad or trial.step is None or trial.phase != self._phase:
            return
        if "check" in (trial.judge or {}):
            return
        repeats = result.worth_repeating and rounds < self._experiment.options.retries
        if repeats:
            self._state.due.append((trial.step, rounds + 1, trial.attempt + 1))
        self._decisions.append(repeat_decision(trial, result, repeats))

    def control(self, name: str, value: Any) -> None:
        self._source.control(name, value)

    def outlook(self) -> Outlook:
        planned, due = self._source.outlook(), self._state.due
        lengths = [self._experiment.durations[step] for step, _, _ in due]
        rests = [self._rest_before(step) for step, _, _ in due[self._state.rested :]]
        lengths += [self._experiment.timeline(rest, None).duration_s for rest in rests if rest]
        return Outlook(
            (planned.trials or 0) + len(lengths),
            round((planned.duration_s or 0) + sum(lengths), 6),
            planned.repeats + len(due),
        )

    def take_decisions(self) -> list[dict[str, Any]]:
        decisions, self._decisions = self._decisions, []
        return self._source.take_decisions() + decisions

    def state(self) -> Any:
        return {"repeats": asdict(self._state), "source": self._source.state()}

    def restore(self, state: Any) -> None:
        # In a journal of format 1, a run that judged no behaviour has the inner state alone.
        self._source.restore(state.get("source", state))
        self._state = _RepeatState(**copy.deepcopy(state.get("repeats", {})))

    def _ends_judging(self, following: Trial | None) -> bool:
        """Whether repeats must come before a trial: a step may change what they would run under."""
        if not self._experiment.options.retries:
            return False
        if following is None or following.step == self._last + 1:
            return True
        is_step = following.phase == "single" and following.step and following.attempt == 1
        return (
            bool(is_step) and self._experiment.slots[(following.step or 0) - 1].phase == self._phase
        )

    def _judged(self, trial: Trial) -> Trial:
        if trial.phase != self._phase or not self._rules:
            return trial
        return replace(trial, judge={**(trial.judge or {}), "rules": self._rules})

    def _repeat(self) -> Trial:
        state, experiment = self._state, self._experiment
        step, rounds, attempt = state.due[0]
        slot = experiment.slots[step]._replace(block=f"repeats {rounds}")
        state.untold.append(rounds)
        if not state.rested and (rest := self._rest_before(step)):
            state.rested = True
            return self._rest(slot._replace(phase="intertrial", condition=rest), (step, rounds))
        state.rested = False
        state.due.pop(0)
        return self._judged(replace(experiment.trial_at(slot, step), attempt=attempt))

    def _rest_before(self, step: int) -> str | None:
        slot = self._experiment.slots[step]
        entry = self._experiment.order[slot.entry]
        return (
            entry.intertrial_for(slot.condition) if isinstance(entry, Block) else self._usual_rest
        )

    def _rest(self, slot: Slot, occasion: object) -> Trial:
        cues = self._experiment.timeline(slot.condition, occasion).cues
        return replace(self._experiment.trial_at(slot), cues=cues)


def repeat_decision(trial: Trial, result: Result, repeats: bool) -> dict[str, Any]:
    return {
        "decision": "bad_trial",
        "trial": result.number,
        "condition": trial.condition,
        "reason": result.reason,
        "action": "repeat" if repeats else "give_up",
    }
