"""A protocol's trials, device by device, for scripts."""

import os
from pathlib import Path
from typing import Any

from rigbus.errors import ProblemsError
from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions


def stimulus_sequences(
    protocol: str | os.PathLike[str],
    rig: str | os.PathLike[str] | None = None,
    *,
    seed: int | None = None,
) -> list[dict[str, Any]]:
    """Each planned trial as `check --json` gives it, with `devices`: each one's `params`,
    `sequence` and `delay`. With a run's seed they are what that run played. Raises InputError."""
    loaded = load(Path(protocol), None if rig is None else Path(rig), RunOptions(seed=seed))
    if loaded.errors or (experiment := loaded.experiment) is None:
        raise ProblemsError(loaded.errors)
    planned = enumerate(experiment.plan())
    return [trial | {"devices": experiment.sequences(step)} for step, trial in planned]
