"""The processor time that checking and compiling a stimulus tree of 100,000 leaves takes.

Four shapes are tried, and the worst is given: a random oddball beside a pulse train, leaves that
are each written out, a tree 30 groups deep, and two trains that share a device, which have to be
searched for overlaps. Every leaf has a `then`, so it makes two cues. Each figure is the median of a
few rounds. Growth is the cost of one tree of 100,000 leaves over that of four of 25,000, which take
turns with it; 1 is linear and 4 quadratic.

Reading a protocol, and checking each written call against its device, come before this.
"""

import time
from collections.abc import Callable
from functools import partial
from operator import truediv
from pathlib import Path
from random import Random
from statistics import median

from bench.rounds import interleave
from bench.rows import Effort, Row
from rigbus.commands import Command, call, oddball, sequence, together
from rigbus.protocol.checking.tree_checks import check_group
from rigbus.protocol.model import Group
from rigbus.protocol.timeline import compile_commands

_LEAVES, _FEWER = 100_000, 25_000


def _pulse(device: str, level: int = 1) -> Command:
    return call(device, "on", level=level, duration=0.01, then="off")


def _repeated(leaves: int) -> Command:
    half = leaves // 2
    series = oddball(_pulse("led"), _pulse("led", 2), count=half, fraction=0.2)
    return together(series, sequence(_pulse("valve"), count=half))


def _written_out(leaves: int) -> Command:
    return together(*(sequence(*(_pulse(d, n) for n in range(leaves // 2))) for d in ("a", "b")))


def _deep(leaves: int) -> Command:
    tree = _repeated(leaves)
    for _ in range(14):
        tree = together(sequence(tree))
    return tree


def _interleaved(leaves: int) -> Command:
    trains = (
        sequence(_pulse("led"), count=leaves // 2, start_delay=delay, repeat_delay=0.01)
        for delay in (0, 0.01)
    )
    return together(*trains)


def measure(effort: Effort, scratch: Path) -> list[Row]:
    rounds = effort.pick(3, 1)
    seconds = {
        shape.__name__.strip("_"): interleave(
            {"one": partial(_cost, shape, _LEAVES), "four": partial(_cost, shape, _FEWER)}, rounds
        )
        for shape in (_repeated, _written_out, _deep, _interleaved)
    }
    slowest = max(median(each["one"]) for each in seconds.values())
    growth = max(median(map(truediv, each["one"], each["four"])) for each in seconds.values())
    row = Row(
        measure="Checking and compiling a tree of 100,000 leaves",
        figure=f"{slowest:.2f} s; growth {growth:.2f}",
        target="under 2 s, linear (growth under 1.5)",
        met=slowest < 2 and growth < 1.5,
        data=seconds,
    )
    return [row]


def _cost(shape: Callable[[int], Command], leaves: int) -> float:
    """The seconds for 100,000 leaves, in trees of that many each."""
    tree = shape(leaves)
    assert isinstance(tree, Group)
    began = time.process_time()
    for _ in range(_LEAVES // leaves):
        problems = check_group(tree, lambda _: False)
        cues = len(compile_commands([tree], Random(1)).cues)
        if problems or cues != 2 * leaves:
            raise RuntimeError(f"the tree gave {cues} cues and {problems}")
    return time.process_time() - began
