"""Single frames, as tests put them on the wire."""

from numpy.typing import ArrayLike

from rigbus.arena.generations import Generation
from rigbus.arena.patterns import encode_pattern, inspect_pattern


def encode_frame(
    pixels: ArrayLike, generation: Generation, levels: int, brightness: int | None = None
) -> bytes:
    """One `(height, width)` frame, as the stream-frame command carries it."""
    data = encode_pattern(pixels, generation, levels, brightness)
    header = inspect_pattern(data)
    return data[header.header_size :][: header.frame_size - 2 * header.has_crc]
