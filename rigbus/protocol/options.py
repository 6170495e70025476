"""What the person who starts a run may choose, whatever the protocol."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

MAX_SEED = 2**63 - 1

_SEEDS = 1_000_000


def fresh_seed() -> int:
    """A random seed for a run that is given none. It is short enough to copy by hand."""
    return 1 + secrets.randbelow(_SEEDS)


@dataclass(frozen=True)
class RunOptions:
    """The choices that a run is started with, such as its seed and speed."""

    seed: int | None = None
    sim: bool = False
    speed: float = 1.0
    stand_ins: bool = False
    streaming: bool = False
    combined: bool = False
    block_logging: bool = True
    retries: int = 1
    """How many more attempts a bad trial gets."""
    time_unit: Literal["s", "ms"] | None = None
    """Of the file's durations. None leaves it to the file, as for `blocking`."""
    blocking: bool | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """Laid over a Python protocol's defaults."""
    judge: str | None = None
    """'file.py:function', to judge trials in place of the built-in rules."""
    only: str | None = None
    """One condition's name: the plan is then that single trial."""
