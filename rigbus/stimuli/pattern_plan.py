"""A described pattern on one arena: its defaults, its frames, and whether the pixels can show it.

All angles are degrees. A position is an angle along the pattern's motion, or a disc's diameter.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from rigbus.arena.geometry import Arena
from rigbus.errors import InputError
from rigbus.stimuli.descriptions import read_description
from rigbus.stimuli.pattern_grammar import PATTERN

MOST_STEPS = 10_000

_SLACK = 1e-3
"""How far a size may be off, so that those which the messages offer can be typed."""
_SWEEPS = {"rotation": (-180, 180), "translation": (-90, 90), "expansion": (0, 180)}


@dataclass(frozen=True)
class PatternPlan:
    """A pattern's description, with every default filled in."""

    arena: Arena
    shape: str
    levels: int = 16
    foreground: int = 15
    background: int = 0
    anti_alias: bool = True
    brightness: int | None = None
    surface: str = "panels"
    arena_pitch: float = 0.0
    mask: Mapping[str, Any] = field(default_factory=dict)
    motion: str = "rotation"
    pole: tuple[float, float] = (0.0, 0.0)
    direction: float | None = None
    period: float | None = None
    duty: float = 0.5
    width: float = 0.0
    count: int = 200
    seed: int = 0
    start: float = 0.0
    step: float = 0.0
    """Negative if its positions fall, and 0 if it does not move."""
    frames: int = 1
    loops: bool = False
    """Whether frame 0 follows on from the last."""

    @property
    def pixel(self) -> float:
        return 360 / (self.arena.columns * self.arena.facts.panel_pixels)

    def position(self, frame: int) -> float:
        return self.start + frame * self.step


def plan_pattern(description: Mapping[str, Any], arena: Arena) -> PatternPlan:
    """Plan a pattern, or raise InputError with the nearest that the arena can show."""
    given = read_description(PATTERN, description, "pattern")
    if arena.columns < 3:
        raise InputError(
            f"{arena} does not surround a fly, so its pixels have no angles; "
            "count the columns of the full circle, as in G4_2x2of12"
        )
    if {"pole", "direction"} <= given.keys():
        raise InputError("`pole` and `direction` both say which way it moves; keep one")
    end, step = given.pop("end", None), given.pop("step", None)
    if given["shape"] == "disc":
        given |= {"motion": "expansion", "pole": given.pop("centre", (0, 0))}
    if given.get("motion", "rotation") == "rotation":
        given.setdefault("pole", (0, -90))
    if given.get("levels") == 2:
        given = {"foreground": 1, "anti_alias": False} | given
    plan = PatternPlan(arena, **given)
    if plan.shape == "stars" and "width" not in given:
        plan = replace(plan, width=3 * plan.pixel)
    _check_levels(plan)
    _check_sizes(plan)
    _check_mask(plan)
    if plan.shape == "uniform":
        return replace(plan, frames=abs(plan.foreground - plan.background) + 1)
    return _with_frames(plan, given.get("start"), end, step)


def nearest_step(plan: PatternPlan, step: float) -> float:
    """The step nearest to another that a moving pattern could have."""
    span = abs(plan.step) * (plan.frames if plan.loops else plan.frames - 1)
    return span / _nearest_count(plan, span, step)


def _check_levels(plan: PatternPlan) -> None:
    if plan.levels not in (2, 16):
        raise InputError(f"a pattern has 2 or 16 `levels`, not {plan.levels}")
    used = plan.foreground, plan.background, plan.mask.get("level", 0)
    if max(used) >= plan.levels:
        raise InputError(f"a 2-level pattern has no level {max(used)}; use 0 and 1, or 16 `levels`")
    if plan.levels == 2 and (plan.anti_alias or plan.shape == "sine_grating"):
        what = "anti-aliasing" if plan.anti_alias else "a sine grating"
        raise InputError(f"{what} needs shades between off and on; use 16 `levels`")
    if plan.foreground == plan.background and plan.shape != "uniform":
        raise InputError(
            f"`foreground` and `background` are both {plan.background}, so the {plan.shape} "
            "cannot be seen; change one, or use the shape `uniform`"
        )


def _too_fine(plan: PatternPlan, what: str, remedy: str) -> InputError:
    return InputError(
        f"{what} is finer than {plan.arena} can show with its pixels of {plan.pixel:.4g} degrees; "
        f"the nearest is {remedy}"
    )


def _check_sizes(plan: PatternPlan) -> None:
    least = plan.pixel * (1 - _SLACK)
    if plan.period is not None and plan.period < 2 * least:
        raise _too_fine(plan, f"a period of {plan.period:g}", f"`period: {2 * plan.pixel:.4g}`")
    if plan.period and (stripe := plan.period * min(plan.duty, 1 - plan.duty)) < least:
        share = plan.pixel / plan.period
        duty = share if plan.duty < 0.5 else 1 - share
        raise _too_fine(plan, f"a stripe of {stripe:.4g}", f"`duty: {duty:.6g}`")
    if plan.shape in ("bar", "stars") and plan.width < least:
        raise _too_fine(plan, f"a width of {plan.width:g}", f"`width: {plan.pixel:.4g}`")


def _check_mask(plan: PatternPlan) -> None:
    mask = plan.mask
    if mask and not mask.keys() & {"diameter", "azimuth", "elevation"}:
        raise InputError("the mask has no size; add `diameter`, `azimuth` or `elevation`")
    if "centre" in mask and "diameter" not in mask:
        raise InputError("the mask's `centre` is that of a round window; add its `diameter`")
    sizes = {"diameter": mask.get("diameter", 360)}
    for key in ("azimuth", "elevation"):
        low, high = mask.get(key, (-90, 90))
        if high < low:
            remedy = ", as in [170, 190] behind the fly" if key == "azimuth" else ""
            raise InputError(f"the mask's `{key}` runs backwards; put the lower first{remedy}")
        sizes[key] = high - low
    for key, size in sizes.items():
        if size < plan.pixel * (1 - _SLACK):
            raise _too_fine(plan, f"a mask whose {key} spans {size:g}", f"{plan.pixel:.4g}")


def _with_frames(
    plan: PatternPlan, start: float | None, end: float | None, step: float | None
) -> PatternPlan:
    if loop := _loop(plan, end, step):
        frames = _steps(plan, loop, step)
        return replace(plan, step=loop / frames, frames=frames, loops=True)
    first, last = (0, plan.period) if plan.period else _SWEEPS[plan.motion]
    start = first if start is None else start
    if end is None:
        end = start + last if plan.period else last
    if start == end:
        return replace(plan, start=start)
    steps = _steps(plan, abs(end - start), step)
    return replace(plan, start=start, step=(end - start) / steps, frames=steps + 1)


def _loop(plan: PatternPlan, end: float | None, step: float | None) -> float | None:
    """How far it moves until it looks as it began; None if it goes from a start to an end."""
    if plan.shape == "stars" and plan.motion == "translation":
        # The stars pass through a ball, whose radius is about the unit of distance.
        step = plan.pixel if step is None else max(step, _finest_step(plan))
        return step * max(round(math.degrees(2) / step), 1)
    if plan.shape == "stars":
        return 360 if plan.motion == "rotation" else 180
    if plan.shape == "bar":
        return 360 if plan.motion == "rotation" and end is None else None
    return plan.period if plan.shape.endswith("grating") else None


def _steps(plan: PatternPlan, span: float, step: float | None) -> int:
    """How many steps cover a span, or InputError if a step that was asked for will not do."""
    count = _nearest_count(plan, span, plan.pixel if step is None else step)
    if step is None or math.isclose(step, span / count, rel_tol=_SLACK):
        return count
    nearest = f"`step: {span / count:.4g}`"
    if step < _finest_step(plan):
        shaded = "" if plan.anti_alias else ", or a finer one with 16 levels and anti-aliasing"
        raise _too_fine(plan, f"a step of {step:g}", nearest + shaded)
    if count == MOST_STEPS:
        fault = f"make over {MOST_STEPS:,} frames"
    elif plan.shape.endswith("grating") and step > span / 2:
        fault = "are over half the period, so the grating would not seem to move that way"
    else:
        fault = f"do not add up to the {span:g} degrees that it covers"
    raise InputError(f"steps of {step:g} {fault}; the nearest is {nearest}")


def _nearest_count(plan: PatternPlan, span: float, step: float) -> int:
    count = round(span / max(step, _finest_step(plan)))
    return min(max(count, 2 if plan.shape.endswith("grating") else 1), MOST_STEPS)


def _finest_step(plan: PatternPlan) -> float:
    """That which changes a pixel at an edge by one level."""
    return plan.pixel / (abs(plan.foreground - plan.background) if plan.anti_alias else 1)
