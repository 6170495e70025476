"""The processor time that checking and compiling a stimulus tree of 100,000 leaves takes.

Four shapes are tried, and the worst is given: a random oddball beside a pulse train, leaves that
are each written out, a tree 30 groups deep, and two trains that share a device, which have to be
searched for overlaps. Every leaf has a `then`, so it makes two cues. Each figure is the least of a
few tries. Growth is the cost of a leaf at 100,000 leaves over that at 25,000; 1 is linear and 4
quadratic.

Reading a protocol, and checking each written call against its device, come before this.
"""

import time
from pathlib import Path
from random import Random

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
    tries = effort.pick(3, 1)
    seconds = {
        shape.__name__.strip("_"): [_cost(shape(n), n, tries) for n in (_FEWER, _LEAVES)]
        for shape in (_repeated, _written_out, _deep, _interleaved)
    }
    slowest = max(many for _, many in seconds.values())
    growth = max(many / few for few, many in seconds.values()) * _FEWER / _LEAVES
    row = Row(
        measure="Checking and compiling a tree of 100,000 leaves",
        figure=f"{slowest:.2f} s; growth {growth:.2f}",
        target="under 2 s, linear (growth under 1.5)",
        met=slowest < 2 and growth < 1.5,
        data=seconds,
    )
    return [row]


def _cost(tree: Command, leaves: int, tries: int) -> float:
    assert isinstance(tree, Group)
    costs = []
    for _ in range(tries):
        began = time.process_time()
        problems = check_group(tree, lambda _: False)
        cues = len(compile_commands([tree], Random(1)).cues)
        costs.append(time.process_time() - began)
        if problems or cues != 2 * leaves:
            raise RuntimeError(f"the tree gave {cues} cues and {problems}")
    return min(costs)
