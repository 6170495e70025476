"""What the tests of G6 and of pattern files share."""

import json

import numpy as np


def scramble(rows, cols, levels):
    """The asymmetric frame that the vectors use."""
    y, x = np.mgrid[:rows, :cols]
    return (3 * y * y + 5 * x + x * y + 7 * x * x) % 97 // 2 % levels


def recorded(vectors, file, call):
    """The arguments and bytes of each recording of one call."""
    entries = json.loads((vectors / f"{file}-wire.json").read_text(encoding="utf-8"))
    found = [(e["args"], bytes.fromhex(e["hex"])) for e in entries if e["call"] == call]
    assert found, f"{call} is not among the vectors"
    return found


def noise(shape, levels, seed=0):
    return np.random.default_rng(seed).integers(0, levels, shape, dtype=np.uint8)


def flipped(data, at):
    """The bytes, with one bit changed."""
    changed = bytearray(data)
    changed[at] ^= 1
    return bytes(changed)


def happened(simulator, event):
    return [seen for seen in simulator.seen if seen["event"] == event]
