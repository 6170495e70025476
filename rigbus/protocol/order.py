"""The order of a run: steps and blocks laid out as one list, from the seed."""

from collections.abc import Iterator, Sequence
from random import Random
from typing import NamedTuple

from rigbus.protocol import draws
from rigbus.protocol.model import Block, Step
from rigbus.protocol.trial import Phase

MAX_TRIALS = 1_000_000


class Slot(NamedTuple):
    """One trial's place in a run."""

    phase: Phase
    condition: str
    repetition: int
    block: str
    """The name of the block that it is logged in."""
    entry: int
    """The index of the step or block that it comes from."""


def count_trials(entry: Step | Block) -> int:
    if isinstance(entry, Step):
        return 1
    trials = len(entry.trials) * entry.repetitions
    return trials if entry.intertrial is None else max(2 * trials - 1, 0)


def lay_out(order: Sequence[Step | Block], seed: int) -> list[Slot]:
    slots: list[Slot] = []
    for index, entry in enumerate(order):
        if isinstance(entry, Block):
            label = _label(entry, index, slots[-1] if slots else None, order)
            slots += _block_slots(entry, index, label, draws.stream(seed, "order", index))
        elif entry.phase != "single":
            slots.append(Slot(entry.phase, entry.condition, 0, entry.phase, index))
        else:
            stretch = slots[-1].block if slots and slots[-1].phase == "single" else entry.condition
            slots.append(Slot("single", entry.condition, 0, stretch, index))
    return slots


def _label(block: Block, index: int, previous: Slot | None, order: Sequence[Step | Block]) -> str:
    """A change of name begins a logged block, so neighbours must not share one."""
    before = order[previous.entry] if previous else None
    if isinstance(before, Block) and before.name == block.name:
        return f"{block.name or 'block'} {index + 1}"
    return block.name


def _block_slots(block: Block, index: int, label: str, random: Random) -> Iterator[Slot]:
    trials = _trials(block, random)
    for position, (condition, repetition) in enumerate(trials):
        # By position, since a shuffle of all trials mixes the repetitions.
        logged = f"{label} repetition {position // len(block.trials) + 1}".lstrip()
        yield Slot("block", condition, repetition, logged, index)
        if block.intertrial is not None and position < len(trials) - 1:
            yield Slot("intertrial", block.intertrial, repetition, logged, index)


def _trials(block: Block, random: Random) -> list[tuple[str, int]]:
    trials = [
        (condition, repetition)
        for repetition in range(1, block.repetitions + 1)
        for condition in (
            draws.shuffled(block.trials, random) if block.shuffle == "block" else block.trials
        )
    ]
    return draws.shuffled(trials, random) if block.shuffle == "trial" else trials
