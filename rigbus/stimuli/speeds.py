"""The frame rate that moves a pattern at some speed, and whether an arena can keep it up."""

import math

from rigbus.arena.rules import ArenaRules
from rigbus.errors import InputError
from rigbus.stimuli.pattern_plan import PatternPlan, nearest_step

_TOLERANCE = 0.01


def frame_rate_for(degrees_per_s: float, plan: PatternPlan, rules: ArenaRules) -> int:
    """The rate that gives a speed to within 1%, or InputError with the nearest speed."""
    if not plan.step:
        raise InputError("this pattern does not move; give `frame_rate`, or use mode 3")
    speed, fastest = abs(degrees_per_s), rules.refresh_hz(plan.levels)
    if not speed:
        return 0
    rate, played = _nearest(speed, abs(plan.step), fastest, rules)
    if math.isclose(played, speed, rel_tol=_TOLERANCE):
        return int(math.copysign(rate, degrees_per_s))
    limit = f"at most {fastest}" if rate == fastest else "only some whole numbers of"
    other = _step_for(speed, plan, rules)
    raise InputError(
        f"{plan.arena} shows {limit} frames a second, so steps of {abs(plan.step):.4g} degrees "
        f"cannot make {degrees_per_s:g} degrees a second; the nearest is "
        f"{math.copysign(played, degrees_per_s):.4g}"
        + (f", or give the pattern `step: {other:.4g}`" if other else "")
    )


def skipping(frame_rate: int, levels: int, rules: ArenaRules) -> str | None:
    """What is wrong with a rate that outruns the refresh; None if it does not."""
    fastest = rules.refresh_hz(levels)
    if abs(frame_rate) <= fastest:
        return None
    return (
        f"a {rules.generation} arena refreshes a {levels}-level pattern {fastest} times a second, "
        f"so a frame_rate of {frame_rate} skips frames; the nearest that shows each is "
        f"{math.copysign(fastest, frame_rate):g}, or use a pattern with larger steps"
    )


def _nearest(speed: float, step: float, fastest: int, rules: ArenaRules) -> tuple[int, float]:
    """The rate whose speed is nearest, and that speed."""
    asked = speed / step
    rate = min(
        range(1, fastest + 1), key=lambda n: (abs(rules.played_rate(n) - asked), abs(n - asked))
    )
    return rate, rules.played_rate(rate) * step


def _step_for(speed: float, plan: PatternPlan, rules: ArenaRules) -> float | None:
    """The step nearest to the pattern's own with which the speed can be had."""
    rates = range(1, rules.refresh_hz(plan.levels) + 1)
    wanted = {speed / rules.played_rate(rate) for rate in rates}
    for step in sorted(wanted, key=lambda step: abs(math.log(step / abs(plan.step)))):
        found = nearest_step(plan, step)
        if math.isclose(found, step, rel_tol=_TOLERANCE / 2):
            return found
    return None
