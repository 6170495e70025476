"""A custom run order, worked out when it is loaded. From there on it is a plan like any other."""

import inspect
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rigbus.errors import InputError, Problem, ProblemsError
from rigbus.parsing.names import Names
from rigbus.protocol import draws
from rigbus.protocol.model import Block, ProtocolModel, Step
from rigbus.protocol.options import RunOptions, fresh_seed
from rigbus.protocol.order import MAX_TRIALS, has_flow_control
from rigbus.protocol.python.api import RunOrder
from rigbus.protocol.trial import Phase
from rigbus.protocol.user_file import users_code


def reordered(
    order: RunOrder,
    values: Mapping[str, Any],
    path: Path,
    options: RunOptions,
    read_base: Callable[[Path], ProtocolModel],
) -> ProtocolModel:
    base = read_base(path.parent / order.protocol)
    if has_flow_control(base.order):
        raise InputError(
            f"{order.protocol} has flow control, which a run order would drop; remove it there"
        )
    seed = next(seed for seed in (options.seed, base.seed, fresh_seed()) if seed is not None)
    phases = _phases(base)
    conditions = [name for name in base.conditions if phases.get(name) == "block"]
    arguments = dict(values)
    signature = inspect.signature(order.function)
    if "random" in signature.parameters:
        arguments["random"] = draws.stream(seed, "order")
    with users_code(str(path), order.function.__code__.co_firstlineno):
        if not signature.parameters.keys() - {"random"}:
            raise InputError("a run order is given the conditions' names; add that argument first")
        given = order.function(conditions or list(base.conditions), **arguments)
        if isinstance(given, str):
            raise InputError(f"a run order gives several names; write `yield {given!r}`")
        names = list(itertools.islice(_known(given, base, path), MAX_TRIALS + 1))
        if not 0 < len(names) <= MAX_TRIALS:
            raise InputError(f"a run order must yield from 1 to {MAX_TRIALS:,} conditions' names")
    return replace(base, order=tuple(_steps(names, phases)), seed=seed, stamp=values)


def _phases(base: ProtocolModel) -> dict[str, Phase]:
    """The phase of each condition, which it keeps from the protocol's own order."""
    phases: dict[str, Phase] = {e.condition: e.phase for e in base.order if isinstance(e, Step)}
    blocks = [entry for entry in base.order if isinstance(entry, Block)]
    phases |= {block.intertrial: "intertrial" for block in blocks if block.intertrial}
    return phases | {name: "block" for block in blocks for name in block.trials}


def _known(given: Iterable[str] | None, base: ProtocolModel, path: Path) -> Iterator[str]:
    names = Names(base.conditions)
    for written in given or ():
        if (name := names.find(str(written))) is None:
            frame = getattr(given, "gi_frame", None)
            message = f"{base.path.name} has no condition {written!r}; {names.hint(str(written))}"
            raise ProblemsError([Problem("error", message, str(path), frame and frame.f_lineno)])
        yield name


def _steps(names: list[str], phases: Mapping[str, Phase]) -> Iterator[Step]:
    """Turn conditions' names, in their order of play, into steps.

    A trial's repetition is how often it has come. A logged block ends when all have come.
    """
    counts = Counter[str]()
    trials = {name for name in names if phases.get(name, "block") == "block"}
    rounds, awaited = 0, set[str]()
    for name in names:
        phase = phases.get(name, "block")
        if phase == "block":
            if not awaited:
                rounds, awaited = rounds + 1, set(trials)
            awaited.discard(name)
            counts[name] += 1
        if phase in ("block", "intertrial"):
            repetition = counts[name] or max(rounds, 1)
            yield Step(name, phase, repetition=repetition, block=f"repetition {max(rounds, 1)}")
        else:
            yield Step(name, phase)
