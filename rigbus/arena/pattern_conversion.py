"""Turning a pattern or a saved array into a pattern for some generation, or into an array."""

import io
from pathlib import Path

import numpy as np

from rigbus.arena.generations import GENERATIONS, Generation, driven_generations
from rigbus.arena.pattern_frames import Bytes
from rigbus.arena.patterns import Pattern, encode_pattern, read_pattern
from rigbus.errors import InputError


def as_array_file(source: Path) -> bytes:
    """A pattern's pixels as a .npy file."""
    file = io.BytesIO()
    np.save(file, _on_its_axes(read_pattern(source)))
    return file.getvalue()


def from_array_file(
    source: Path, generation: Generation | None, levels: int | None, brightness: int | None
) -> bytes:
    if generation is None:
        raise InputError(
            f"{source} does not say which arena it is for; add --to {driven_generations()}"
        )
    try:
        with source.open("rb") as file:
            pixels = np.lib.format.read_array(file, allow_pickle=False)
    except Exception as error:  # NumPy passes on whatever parsing a damaged header raises
        raise InputError(f"{source} cannot be read ({error}); save it with numpy.save") from None
    try:
        return encode_pattern(pixels, generation, levels, brightness)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def from_pattern_file(
    source: Path, generation: Generation | None, levels: int | None, brightness: int | None
) -> bytes:
    """The pattern in the current layout of a generation, by default its own.

    Between panels of 16 and 20 pixels, each LED takes the nearest one's level. Brightness means
    something else there, so it is not carried over.
    """
    pattern = read_pattern(source)
    header, pixels = pattern.header, _on_its_axes(pattern)
    generation, levels = generation or header.generation, levels or header.levels
    if levels != header.levels:
        pixels = (pixels // 8 if levels == 2 else pixels * 15).astype(np.uint8)
    before, after = header.panel_pixels, GENERATIONS[generation].panel_pixels
    if before != after:
        for axis in (-2, -1):
            centres = np.arange(pixels.shape[axis] // before * after) + 0.5
            pixels = pixels.take((centres * before / after).astype(int), axis)
    is_kept = brightness is None and before == after
    try:
        return encode_pattern(
            pixels, generation, levels, pattern.brightness if is_kept else brightness
        )
    except InputError as error:
        raise InputError(f"{source} cannot become a {generation} pattern: {error}") from None


def _on_its_axes(pattern: Pattern) -> Bytes:
    header = pattern.header
    if header.frames_y == 1:
        return pattern.pixels
    return pattern.pixels.reshape(header.frames_y, header.frames_x, header.height, header.width)
