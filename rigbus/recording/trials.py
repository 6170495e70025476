"""The trial table, put together from the scheduler's records."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from rigbus.bus.values import read_map
from rigbus.recording.timebase import Timebase
from rigbus.v1.record_pb2 import Record, Trial, Verdict

CONDITION_PHASES = ("block", "single")


@dataclass(frozen=True)
class TrialRow:
    """One attempt at a trial."""

    number: int
    step: int | None
    """Its index in the plan, if the plan lists it."""
    phase: str
    condition: str
    repetition: int
    attempt: int
    block: int
    duration_s: float
    """As planned."""
    start_s: float
    end_s: float
    start_ns: int
    end_ns: int
    outcome: str
    """good, bad or interrupted; running while it plays."""
    reason: str
    parameters: dict[str, Any]
    measures: dict[str, Any]


class TrialTable:
    """A run's trials and verdicts. It takes records any number of times, so it can follow a run."""

    def __init__(self) -> None:
        self.trials: dict[int, Trial] = {}
        self._verdicts: dict[int, Verdict] = {}

    def take(self, records: Iterable[Record]) -> None:
        for record in records:
            if record.HasField("verdict"):
                self._verdicts[record.verdict.trial] = record.verdict
            elif record.trial.outcome or record.trial.number not in self.trials:
                self.trials[record.trial.number] = record.trial

    def row(self, number: int, timebase: Timebase, last_ns: int, live: bool) -> TrialRow:
        """The row of one trial, with its verdict.

        `last_ns` and `live` say how the last trial stands if its end is not recorded.
        """
        trial, verdict = self.trials[number], self._verdicts.get(number, Verdict())
        outcome, reason, end_ns = trial.outcome, trial.reason or verdict.reason, trial.end_ns
        if outcome == "good" and verdict.bad:
            outcome = "bad"
        elif not outcome:
            following = self.trials.get(number + 1)
            end_ns = following.start_ns if following else max(last_ns, trial.start_ns)
            playing = live and not following
            outcome, reason = ("running", "") if playing else ("interrupted", "no end is recorded")
        return TrialRow(
            number=number,
            step=trial.step if trial.HasField("step") else None,
            phase=trial.phase,
            condition=trial.condition,
            repetition=trial.repetition,
            attempt=trial.attempt,
            block=trial.block,
            duration_s=trial.duration_s,
            start_s=timebase.seconds(trial.start_ns),
            end_s=timebase.seconds(end_ns),
            start_ns=trial.start_ns,
            end_ns=end_ns,
            outcome=outcome,
            reason=reason,
            parameters=read_map(trial.parameters),
            measures=read_map(verdict.measures),
        )


def presentations(
    trials: Sequence[TrialRow], plan: Sequence[dict[str, Any]] | None
) -> dict[str, list[TrialRow | None]]:
    """For each condition, the good attempt at each time it was due, or None if there is none."""
    due: dict[str, dict[tuple[int, int], TrialRow | None]] = {}
    for step, planned in enumerate(plan or []):
        if planned["phase"] in CONDITION_PHASES:
            due.setdefault(planned["condition"], {})[planned["repetition"], step] = None
    unplanned: Counter[tuple[str, int]] = Counter()
    for trial in trials:
        if trial.phase not in CONDITION_PHASES:
            continue
        if trial.step is None and trial.attempt <= 1:
            unplanned[trial.condition, trial.repetition] += 1
        nth = len(plan or []) + unplanned[trial.condition, trial.repetition]
        turn = (trial.repetition, nth if trial.step is None else trial.step)
        turns = due.setdefault(trial.condition, {})
        turns[turn] = trial if trial.outcome == "good" else turns.get(turn)
    return {condition: [turns[turn] for turn in sorted(turns)] for condition, turns in due.items()}
