"""Frames as pictures, in the green of the panels and the right way up."""

import io
from collections.abc import Iterable

import numpy as np
from PIL import Image

from rigbus.arena.pattern_frames import Bytes


def frame_png(pixels: Bytes, levels: int, scale: int = 1) -> bytes:
    """A `(height, width)` frame as PNG, each LED `scale` pixels wide."""
    file = io.BytesIO()
    _picture(pixels, levels, scale).save(file, "PNG")
    return file.getvalue()


def animation(frames: Iterable[Bytes], levels: int, scale: int, fps: float, kind: str) -> bytes:
    """Frames as an endless animation. `kind` is 'GIF' or 'PNG'."""
    first, *others = (_picture(pixels, levels, scale) for pixels in frames)
    file = io.BytesIO()
    first.save(file, kind, save_all=True, append_images=others, duration=1000 / fps, loop=0)
    return file.getvalue()


def _picture(pixels: Bytes, levels: int, scale: int) -> Image.Image:
    picture = Image.fromarray(np.flipud(pixels).repeat(scale, axis=0).repeat(scale, axis=1))
    greens = [255 * level // (levels - 1) for level in range(levels)]
    picture.putpalette([part for green in greens for part in (0, green, 0)])
    return picture
