"""Where each pixel of an arena lies, for a fly at its middle.

Vectors are (right, ahead, up). Azimuth is 0 ahead and grows to the right; elevation grows upwards.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rigbus.arena.geometry import Arena

Floats = NDArray[np.float64]

_CENTRE_AND_SIDES = np.array([(0, 0), (-0.5, 0), (0.5, 0), (0, -0.5), (0, 0.5)])


def pixel_directions(arena: Arena, surface: str = "panels", pitch: float = 0.0) -> Floats:
    """Unit vectors to each pixel's centre and then its four sides, as `(5, height, width, 3)`.

    Flat panels make a regular polygon, and a cylinder has the same perimeter. Lengths are pixels.
    """
    panel = arena.facts.panel_pixels
    height = arena.rows * panel
    sense = 1 if arena.column_order == "cw" else -1
    columns = np.repeat(sorted(arena.columns_installed or range(arena.columns)), panel)
    facing = np.radians(
        sense * ((columns + 0.5) * 360 / arena.columns - 180) - arena.angle_offset_deg
    )
    distance = panel / 2 / np.tan(np.pi / arena.columns)
    sideways, upwards = _CENTRE_AND_SIDES.T[:, :, None, None]
    along = sense * (np.arange(len(columns)) % panel - (panel - 1) / 2 + sideways)
    up = np.arange(height)[:, None] - (height - 1) / 2 + upwards
    if surface == "cylinder":
        distance = arena.columns * panel / (2 * np.pi)
        facing, along = facing + along / distance, np.zeros_like(along)
    right = distance * np.sin(facing) + along * np.cos(facing)
    ahead = distance * np.cos(facing) - along * np.sin(facing)
    up = up if arena.orientation == "normal" else -up
    points = np.stack(np.broadcast_arrays(right, ahead, up), axis=-1) @ axes_facing((0, pitch))
    return np.asarray(points / np.linalg.norm(points, axis=-1, keepdims=True))


def axes_facing(place: Sequence[float], roll: float = 0.0) -> Floats:
    """As rows, the right, ahead and up of a fly that turns to a place, then rolls clockwise."""
    angles = np.radians([*place, roll])
    (sin_a, sin_e, sin_r), (cos_a, cos_e, cos_r) = np.sin(angles), np.cos(angles)
    right = np.array([cos_a, -sin_a, 0])
    ahead = np.array([sin_a * cos_e, cos_a * cos_e, sin_e])
    up = np.cross(right, ahead)
    return np.array([cos_r * right - sin_r * up, ahead, sin_r * right + cos_r * up])


def axes_over(pole: Sequence[float]) -> Floats:
    """The axes of a fly that has turned until a pole is straight below it."""
    return axes_facing((pole[0], pole[1] + 90))


def azimuth(vectors: Floats) -> Floats:
    return np.asarray(np.degrees(np.arctan2(vectors[..., 0], vectors[..., 1])))


def elevation(vectors: Floats) -> Floats:
    level = np.hypot(vectors[..., 0], vectors[..., 1])
    return np.asarray(np.degrees(np.arctan2(vectors[..., 2], level)))


def from_below(vectors: Floats) -> Floats:
    return elevation(vectors) + 90


def along_tube(vectors: Floats) -> Floats:
    """The height at which a vector meets an upright tube, scaled to be degrees near the horizon."""
    return np.asarray(np.degrees(np.tan(np.radians(np.clip(elevation(vectors), -89.99, 89.99)))))


@dataclass(frozen=True, eq=False)
class PixelSpans:
    """Each pixel's place on some angular scale, and how much of the scale it takes in."""

    centre: Floats
    extent: Floats

    @classmethod
    def on(cls, scale: Callable[[Floats], Floats], directions: Floats) -> "PixelSpans":
        centre, *sides = scale(directions)
        halves = np.abs(np.array(sides) - centre)
        if scale is azimuth:
            halves = np.minimum(halves, 360 - halves)
        return cls(centre, np.hypot(halves[0] + halves[1], halves[2] + halves[3]))
