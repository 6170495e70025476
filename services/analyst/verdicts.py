"""Judging one trial: by the wing-beat rules, by a user's function, and by flow control's check."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rigbus.arena.g4.wings import WING_SIGNALS
from rigbus.protocol.checking.flow_metrics import ANALOG
from rigbus.protocol.model import BadTrials, Criterion
from rigbus.protocol.sources.flow import fires, measure_name, samples_name
from rigbus.recording.series import Floats
from rigbus.response import Response

from .metrics import samples_of, statistic

_STEERING = WING_SIGNALS["left_minus_right"].channel
_WING_BEAT = WING_SIGNALS["wing_beat_frequency"].channel
_LEAST_FOR_FLAT = 5
"""Fewer samples, as a brief trial has at 100 a second, can be equal by chance."""

Judge = Callable[[Response], str]
"""Gives the reason why a trial is bad, or nothing."""


@dataclass
class Verdict:
    """Why a trial is bad, what could not be judged, and what was measured."""

    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """What could not be judged."""
    measures: dict[str, Any] = field(default_factory=dict)

    def as_answer(self) -> dict[str, Any]:
        reason = "; ".join(dict.fromkeys(self.faults or self.doubts))
        return {"bad": bool(self.faults), "reason": reason, "measures": self.measures}


def judge_trial(response: Response, spec: Mapping[str, Any], judge: Judge | None) -> Verdict:
    """Judge and measure one trial.

    `spec` may hold `rules`, criteria to `measure`, and a `check`.
    """
    verdict = Verdict()
    if judge:
        verdict.faults += filter(None, [judge(response)])
    elif "rules" in spec:
        steering = samples_of(response, f"{ANALOG}/left_minus_right")
        frequency_hz = samples_of(response, f"{ANALOG}/wing_beat_frequency")
        verdict = by_rules(steering, frequency_hz, BadTrials(**spec["rules"]))
    for criterion in (Criterion(**fields) for fields in spec.get("measure", ())):
        samples = samples_of(response, criterion.metric)
        verdict.measures[samples_name(criterion)] = len(samples)
        if len(samples):
            verdict.measures[measure_name(criterion)] = statistic(samples, criterion)
        else:
            verdict.doubts.append(f"it has no samples of {criterion.metric}")
    if check := spec.get("check"):
        _check(verdict, Criterion(**check["criterion"]), check["limit"])
    return verdict


def by_rules(steering: Floats, frequency_hz: Floats, rules: BadTrials) -> Verdict:
    """Judge a trial by the G4 Conductor's three rules. Every comparison is strict."""
    verdict, least_hz = Verdict(), rules.min_frequency_hz
    verdict.measures["samples"] = max(len(steering), len(frequency_hz))
    if not verdict.measures["samples"]:
        verdict.doubts.append("it has no analog samples; check that the Host streams its inputs")
        return verdict
    if rules.reject_flat and not len(steering):
        verdict.doubts.append(f"it has no samples of {_STEERING}, the steering signal")
    elif rules.reject_flat and len(steering) >= _LEAST_FOR_FLAT and np.ptp(steering) == 0:
        verdict.faults.append("the steering signal is flat")
    if not len(frequency_hz):
        verdict.doubts.append(f"it has no samples of {_WING_BEAT}, the wing-beat frequency")
        return verdict
    mean_hz, low_share = float(frequency_hz.mean()), float((frequency_hz < least_hz).mean())
    verdict.measures |= {"mean_frequency_hz": mean_hz, "low_share": low_share}
    if mean_hz < least_hz:
        verdict.faults.append(f"the mean wing beat is {mean_hz:.0f} Hz, below {least_hz:g} Hz")
    elif low_share > rules.max_low_share:
        verdict.faults.append(f"the wing beat is below {least_hz:g} Hz for {low_share:.0%} of it")
    return verdict


def _check(verdict: Verdict, criterion: Criterion, limit: float | None) -> None:
    name = measure_name(criterion)
    if limit is None:
        verdict.doubts.append(f"its baseline '{criterion.baseline}' had no samples")
    elif fires(criterion, value := verdict.measures.get(name), limit):
        verdict.faults.append(f"the {name} is {value:g}, {criterion.stop_when} {limit:g}")
