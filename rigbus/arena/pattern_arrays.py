"""Checking that a user's array can be a pattern. Nothing is rounded, clipped or padded."""

import numpy as np
from numpy.typing import ArrayLike

from rigbus.arena.generations import GENERATIONS, Generation, driven_generations
from rigbus.arena.pattern_frames import Bytes
from rigbus.arena.pattern_header import G6_MOST_PANELS, PatternHeader
from rigbus.errors import InputError

_MOST_FRAMES = 0xFFFF
_MOST_PANELS_A_SIDE = 0xFF
_MOST_STRETCH = {2: 107, 16: 20}
"""By grey levels. The labs' own writers go no higher."""


def checked(
    pixels: ArrayLike, generation: Generation, levels: int | None, brightness: ArrayLike | None
) -> tuple[PatternHeader, Bytes, Bytes]:
    """An array as a pattern's header, pixels and brightness. Raises InputError if it is none."""
    if not any(row.name == generation and row.pattern_format for row in GENERATIONS.values()):
        raise InputError(
            f"patterns cannot be written for '{generation}'; use {driven_generations()}"
        )
    array = np.asarray(pixels)
    if levels is None:
        levels = 2 if array.dtype == bool else 16
    if levels not in (2, 16):
        raise InputError(f"a pattern has 2 or 16 levels, not {levels}")
    header = _header_for(array.shape, generation, levels)
    frames = _whole_numbers(array, levels - 1, f"the pixels of a {levels}-level pattern")
    frames = frames.reshape(-1, header.height, header.width)
    return header, frames, _brightness(brightness, header)


def _header_for(shape: tuple[int, ...], generation: Generation, levels: int) -> PatternHeader:
    if not 2 <= len(shape) <= 4 or 0 in shape:
        raise InputError(f"a pattern's shape must be (frames, height, width), not {shape}")
    frames_y, frames_x, height, width = (1, 1, *shape)[-4:]
    facts = GENERATIONS[generation]
    panel = facts.panel_pixels
    if height % panel or width % panel:
        raise InputError(
            f"a {generation} panel has {panel} x {panel} pixels, so height and width must be "
            f"multiples of {panel}, not {height} and {width}; the order is (frames, height, width)"
        )
    if frames_y > 1 and not facts.has_second_frame_axis:
        raise InputError(f"{generation} has one frame axis; reshape to (frames, height, width)")
    if max(frames_x, frames_y) > _MOST_FRAMES:
        raise InputError(f"a pattern holds at most {_MOST_FRAMES} frames; split it")
    rows, columns = height // panel, width // panel
    by_panel = facts.pattern_format == "panels"
    if max(rows, columns) > _MOST_PANELS_A_SIDE or (by_panel and rows * columns > G6_MOST_PANELS):
        raise InputError(f"{rows} x {columns} panels are more than a {generation} file can hold")
    if by_panel:
        mask = (1 << rows * columns) - 1
        return PatternHeader(
            generation, levels, rows, columns, frames_x, 1, 2, mask=mask, has_crc=True
        )
    return PatternHeader(generation, levels, rows, columns, frames_x, frames_y)


def _brightness(given: ArrayLike | None, header: PatternHeader) -> Bytes:
    usual, most = (128, 255) if header.has_panel_blocks else (1, _MOST_STRETCH[header.levels])
    values = _whole_numbers(usual if given is None else given, most, "brightness").ravel()
    if len(values) not in (1, header.frames):
        raise InputError(f"give one brightness, or one for each of the {header.frames} frames")
    return np.broadcast_to(values, header.frames)


def _whole_numbers(values: ArrayLike, most: int, what: str) -> Bytes:
    array = np.asarray(values)
    if array.dtype.kind in "biuf" and np.all((array >= 0) & (array <= most)):
        whole = array.astype(np.uint8)
        if np.array_equal(whole, array):
            return whole
    raise InputError(f"{what} must be whole numbers from 0 to {most}; scale and round them")
