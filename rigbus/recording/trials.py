"""The trial table, put together from the scheduler's records and the sources' critical gaps."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from rigbus.bus.values import read_map
from rigbus.recording.timebase import Timebase
from rigbus.v1.record_pb2 import Gap, Record, Trial, Verdict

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
    late_ms: float | None = None
    """The worst lateness of its cues, in real milliseconds, if it was measured."""
    length_error_ms: float | None = None
    """The worst error in a stimulus's length. Too short is negative."""


class TrialTable:
    """A run's trials and verdicts. It takes records any number of times, so it can follow a run."""

    def __init__(self) -> None:
        self.trials: dict[int, Trial] = {}
        self._ranks: dict[int, tuple[bool, int, int]] = {}
        self._verdicts: dict[int, Verdict] = {}
        self._gaps: dict[tuple[str, int, int], Gap] = {}

    def take(self, records: Iterable[Record]) -> None:
        for record in records:
            if record.HasField("verdict"):
                self._verdicts[record.verdict.trial] = record.verdict
            elif record.gap.critical:
                self._gaps[record.source, record.incarnation, record.sequence] = record.gap
            elif record.HasField("trial"):
                # An outcome outranks a start. Otherwise the later record stands.
                trial = record.trial
                rank = bool(trial.outcome), record.incarnation, record.sequence
                if rank >= self._ranks.get(trial.number, rank):
                    self.trials[trial.number], self._ranks[trial.number] = trial, rank

    def row(self, number: int, timebase: Timebase, last_ns: int, live: bool) -> TrialRow:
        """The row of one trial, with its verdict.

        `last_ns` and `live` say how the last trial stands if its end is not recorded.
        """
        trial, verdict = self.trials[number], self._verdicts.get(number, Verdict())
        outcome, end_ns = trial.outcome, trial.end_ns
        reason = _joined(trial.reason, verdict.reason)
        if outcome == "good" and verdict.bad:
            outcome = "bad"
        elif outcome == "good" and (gaps := list(self._gaps_in(trial, timebase))):
            outcome, reason = "bad", _joined(*gaps, reason)
        elif not outcome:
            following = self.trials.get(number + 1)
            end_ns = max(min(following.start_ns if following else last_ns, last_ns), trial.start_ns)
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
            late_ms=trial.late_ns / 1e6 if trial.HasField("late_ns") else None,
            length_error_ms=trial.length_error_ns / 1e6
            if trial.HasField("length_error_ns")
            else None,
        )

    def _gaps_in(self, trial: Trial, timebase: Timebase) -> Iterator[str]:
        """The critical gaps that overlap a trial. The scheduler may have died before it said so."""
        for (source, _, _), gap in self._gaps.items():
            if gap.start_ns < trial.end_ns and gap.end_ns > trial.start_ns:
                length_s = timebase.seconds(gap.end_ns) - timebase.seconds(gap.start_ns)
                stream = f"'{gap.stream}'" if gap.stream else "all its streams"
                yield f"'{source}' has a gap of {length_s:.3f} s in {stream}"


def _joined(*reasons: str) -> str:
    return "; ".join(dict.fromkeys(filter(None, reasons)))


def worst_timing(trials: Iterable[TrialRow]) -> dict[str, dict[str, Any]]:
    """For each figure of timing that was measured, the `value` furthest from 0, and its `trial`."""
    worst: dict[str, dict[str, Any]] = {}
    for trial in trials:
        for name, value in (("late_ms", trial.late_ms), ("length_error_ms", trial.length_error_ms)):
            if value is not None and (name not in worst or abs(value) > abs(worst[name]["value"])):
                worst[name] = {"value": value, "trial": trial.number}
    return worst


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
