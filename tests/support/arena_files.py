"""Single frames and samples, as tests put them on the wire or in a file."""

import math

from numpy.typing import ArrayLike

from rigbus.arena.generations import Generation
from rigbus.arena.patterns import encode_pattern, inspect_pattern
from rigbus.errors import InputError


def encode_frame(
    pixels: ArrayLike, generation: Generation, levels: int, brightness: int | None = None
) -> bytes:
    """One `(height, width)` frame, as the stream-frame command carries it."""
    data = encode_pattern(pixels, generation, levels, brightness)
    header = inspect_pattern(data)
    return data[header.header_size :][: header.frame_size - 2 * header.has_crc]


def sample_of(volts: float) -> int:
    """The .afn sample for a level from -10 to +10 V."""
    if not -10 <= volts <= 10:
        raise InputError(f"an analog output goes from -10 to +10 V, not to {volts:g}")
    exact = (volts + 10) / 20 * 65535 - 32768
    return int(math.copysign(math.floor(abs(exact) + 0.5), exact))  # halves away from zero
