"""Drawing a planned pattern's pixels.

Anti-aliasing is the exact mean of the shape over each pixel's extent, so it takes no samples.
"""

import random
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rigbus.errors import InputError
from rigbus.stimuli.directions import (
    Floats,
    PixelSpans,
    along_tube,
    axes_facing,
    axes_over,
    azimuth,
    elevation,
    from_below,
    pixel_directions,
)
from rigbus.stimuli.pattern_plan import PatternPlan

_DUST = 1e-6
"""Settles ties, which symmetry makes common, in the same way whatever the last bit of a sine."""
_SCALES = {"rotation": azimuth, "translation": along_tube, "expansion": from_below}


def draw_pattern(plan: PatternPlan) -> NDArray[np.uint8]:
    """A pattern as `(frames, height, width)`. Raises InputError if none of it can be seen."""
    directions = pixel_directions(plan.arena, plan.surface, plan.arena_pitch)
    window = _window(plan, directions)
    base = window * plan.background + (1 - window) * plan.mask.get("level", plan.background)
    contrast = window * (plan.foreground - plan.background)
    pixels = np.empty((plan.frames, *window.shape), np.uint8)
    is_seen = False
    for frame, cover in enumerate(_covers(plan, directions @ _axes(plan).T)):
        pixels[frame] = np.floor(base + contrast * cover + (0.5 + _DUST))
        is_seen = is_seen or bool(np.any(window * cover > _DUST))
    if not is_seen:
        raise InputError(
            f"no part of the {plan.shape} pattern falls on {plan.arena}, which covers azimuths "
            f"{_reach(azimuth(directions[0]))} and elevations {_reach(elevation(directions[0]))}; "
            "move it or its mask"
        )
    return pixels


def _reach(angles: Floats) -> str:
    return f"{angles.min():.0f} to {angles.max():.0f}"


def _axes(plan: PatternPlan) -> Floats:
    """Axes in which the pattern's pole is straight down."""
    if plan.direction is None:
        return axes_over(plan.pole)
    sides = [plan.mask.get(key, (0, 0)) for key in ("azimuth", "elevation")]
    middle = plan.mask.get("centre", [sum(pair) / 2 for pair in sides])
    return axes_facing(middle, plan.direction + (0 if plan.motion == "rotation" else 90))


def _window(plan: PatternPlan, directions: Floats) -> Floats:
    """The share of each pixel that the mask leaves open."""
    mask, window = plan.mask, np.ones(directions.shape[1:3])
    if "diameter" in mask:
        spans = PixelSpans.on(from_below, directions @ axes_over(mask.get("centre", (0, 0))).T)
        window *= _band(plan, spans, -mask["diameter"] / 2, mask["diameter"] / 2, 360)
    for key, scale in (("azimuth", azimuth), ("elevation", elevation)):
        if key in mask:
            low, high = mask[key]
            window *= _band(plan, PixelSpans.on(scale, directions), low, high, 360)
    return 1 - window if mask.get("invert") else window


def _covers(plan: PatternPlan, directions: Floats) -> Iterator[Floats]:
    """For each frame, the share of each pixel that has the foreground's level."""
    if plan.shape == "uniform":
        return iter(np.linspace(1, 0, plan.frames)[::-1])
    if plan.shape == "stars":
        return _star_covers(plan, directions)
    spans = PixelSpans.on(_SCALES[plan.motion], directions)
    if plan.shape.endswith("grating"):
        return _grating_covers(plan, spans)
    period = plan.period or (360 if plan.motion == "rotation" or plan.shape == "disc" else None)
    positions = map(plan.position, range(plan.frames))
    return (_band(plan, spans, *_sides(plan, at), period) for at in positions)


def _band(
    plan: PatternPlan, spans: PixelSpans, low: float, high: float, period: float | None
) -> Floats:
    """The share of each pixel that lies between two angles, or in a repeat of that band."""
    offsets, size = spans.centre - low, min(high - low, period or np.inf)
    if not plan.anti_alias:
        offsets = (offsets + _DUST) % period if period else offsets + _DUST
        return np.asarray((offsets >= 0) & (offsets < size), np.float64)

    def covered_below(angles: Floats) -> Floats:
        repeats = np.floor(angles / period) if period else 0
        return np.asarray(repeats * size + np.clip(angles - repeats * (period or 0), 0, size))

    half = spans.extent / 2
    return (covered_below(offsets + half) - covered_below(offsets - half)) / spans.extent


def _grating_covers(plan: PatternPlan, spans: PixelSpans) -> Iterator[Floats]:
    assert plan.period
    cycles = spans.extent / plan.period
    # Near a pole, stripes under a pixel wide would seem to move backwards, so they fade.
    contrast = np.clip((0.75 - cycles) / 0.2, 0, 1) if plan.anti_alias else 1.0
    sine_contrast = contrast * np.sinc(cycles) if plan.anti_alias else 1.0
    for at in map(plan.position, range(plan.frames)):
        if plan.shape == "sine_grating":
            yield 0.5 + 0.5 * sine_contrast * np.sin(2 * np.pi * (spans.centre - at) / plan.period)
        else:
            cover = _band(plan, spans, at, at + plan.duty * plan.period, plan.period)
            yield plan.duty + contrast * (cover - plan.duty)


def _sides(plan: PatternPlan, at: float) -> tuple[float, float]:
    """The angles between which a bar, an edge or a disc lies when it is at some position."""
    if plan.shape == "bar":
        return at - plan.width / 2, at + plan.width / 2
    if plan.shape == "edge":
        return min(plan.start, at), max(plan.start, at)
    return -at / 2, at / 2


def _star_covers(plan: PatternPlan, directions: Floats) -> Iterator[Floats]:
    from scipy.spatial import KDTree

    centres, *sides = directions.reshape(5, -1, 3)
    across, upright = (np.linalg.norm(sides[n] - sides[n + 1], axis=1) for n in (0, 2))
    extents = np.degrees(np.sqrt(across * upright))
    pixels, radius = KDTree(centres), plan.width / 2
    for stars in _star_places(plan):
        cover = np.zeros(len(centres))
        reach = np.radians(radius + extents.max())
        near = pixels.sparse_distance_matrix(KDTree(stars), reach, output_type="ndarray")
        spans = PixelSpans(np.degrees(2 * np.arcsin(near["v"] / 2)), extents[near["i"]])
        np.maximum.at(cover, near["i"], _band(plan, spans, -radius, radius, None))
        yield cover.reshape(directions.shape[1:3])


def _star_places(plan: PatternPlan) -> Iterator[Floats]:
    """For each frame, unit vectors to the stars in view, which are spread evenly on average."""
    # Python promises that `random` never changes its sequence, and NumPy does not.
    draw = random.Random(plan.seed).random
    in_view = {"rotation": 1, "translation": 2 / 3, "expansion": 2 / np.pi}[plan.motion]
    around, along, depth = np.array(
        [(draw(), draw(), draw()) for _ in range(round(plan.count / in_view))]
    ).T
    for frame in range(plan.frames):
        turn, moved = around, (along + frame / plan.frames) % 1
        if plan.motion == "rotation":
            turn, up = around + frame / plan.frames, 2 * along - 1
            out, shows = np.sqrt(1 - up**2), depth >= 0
        elif plan.motion == "translation":
            out, up = np.sqrt(depth), 2 * moved - 1
            shows = np.hypot(out, up) <= 1
        else:
            # Stars appear as they spread from a pole, or they would crowd there.
            out, up = np.sin(np.pi * moved), -np.cos(np.pi * moved)
            shows = depth < out
        stars = np.column_stack(
            [out * np.sin(2 * np.pi * turn), out * np.cos(2 * np.pi * turn), up]
        )
        yield stars[shows] / np.hypot(out, up)[shows, None]
