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
    return trials if entry.intertrial is None else max(2 * trials - 1, 0) + entry.intertrial_first


def has_flow_control(order: Sequence[Step | Block]) -> bool:
    return any(entry.check or (isinstance(entry, Block) and entry.until) for entry in order)


def lay_out(order: Sequence[Step | Block], seed: int) -> list[Slot]:
    slots: list[Slot] = []
    for index, entry in enumerate(order):
        if isinstance(entry, Block):
            label = _label(entry, index, order[index - 1] if index else None)
            slots += _block_slots(entry, index, label, draws.stream(seed, "order", index))
        else:
            logged = entry.block or _stretch(entry, slots[-1] if slots else None)
            slots.append(Slot(entry.phase, entry.condition, entry.repetition, logged, index))
    return slots


def _stretch(step: Step, previous: Slot | None) -> str:
    """The name of the block that a step is logged in.

    Single steps in a row are logged together, under the name of the first.
    """
    if step.phase != "single":
        return step.phase
    return previous.block if previous and previous.phase == "single" else step.condition


def _label(block: Block, index: int, before: Step | Block | None) -> str:
    """A block's name in the log.

    A change of name begins a logged block, so neighbours must not share one.
    """
    if isinstance(before, Block) and before.name == block.name:
        return f"{block.name or 'block'} {index + 1}"
    return block.name


def _block_slots(block: Block, index: int, label: str, random: Random) -> Iterator[Slot]:
    trials = _trials(block, random)
    for position, (condition, repetition) in enumerate(trials):
        # By position, since a shuffle of all trials mixes the repetitions.
        logged = f"{label} repetition {position // len(block.trials) + 1}".lstrip()
        if block.intertrial_first and not position and (rest := block.intertrial_for(condition)):
            yield Slot("intertrial", rest, repetition, logged, index)
        yield Slot("block", condition, repetition, logged, index)
        if position < len(trials) - 1 and (rest := block.intertrial_for(trials[position + 1][0])):
            yield Slot("intertrial", rest, repetition, logged, index)


def _trials(block: Block, random: Random) -> list[tuple[str, int]]:
    trials = [
        (condition, repetition)
        for repetition in range(1, block.repetitions + 1)
        for condition in (
            draws.shuffled(block.trials, random) if block.shuffle == "block" else block.trials
        )
    ]
    return draws.shuffled(trials, random) if block.shuffle == "trial" else trials
