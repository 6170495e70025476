"""The command `plot`, which draws a protocol."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rigbus.cli.check import (
    BlockingOption,
    ParametersOption,
    ProtocolArgument,
    RigOption,
    SeedOption,
    TimeUnitOption,
    run_options,
)
from rigbus.errors import InputError, ProblemsError, RigbusError
from rigbus.files import safe_name, writing_to

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rigbus.protocol.experiment import Experiment
    from rigbus.protocol.preview.trial import TrialPreview

app = typer.Typer()

_FORMATS = (".png", ".svg", ".pdf", ".gif")
_FILM_SCALE = 4


@app.command()
def plot(
    protocol: ProtocolArgument,
    out: Annotated[
        Path | None,
        typer.Option("--out", help="A .png, .svg or .pdf file; or .gif for the arena's animation."),
    ] = None,
    trial: Annotated[
        str | None,
        typer.Option("--trial", help="Its number in `check`'s list, or a condition's name."),
    ] = None,
    rig: RigOption = None,
    seed: SeedOption = None,
    time_unit: TimeUnitOption = None,
    blocking: BlockingOption = None,
    parameters: ParametersOption = None,
) -> None:
    """Draw a run's order, and one trial as it will look. Touches no hardware."""
    from rigbus.protocol.load import load
    from rigbus.protocol.preview.trial import TrialPreview

    out = out or Path(f"{safe_name(protocol.resolve().stem)}.png")
    if out.suffix.lower() not in _FORMATS:
        raise InputError(f"{out}: the picture's name must end in {', '.join(_FORMATS)}")
    options = run_options(seed=seed, time_unit=time_unit, blocking=blocking, parameters=parameters)
    loaded = load(protocol, rig, options)
    if loaded.experiment is None or not loaded.experiment.slots:
        raise ProblemsError(loaded.errors)
    for problem in loaded.problems:
        print(problem, file=sys.stderr)
    step = _step(loaded.experiment, trial)
    preview = None
    if loaded.rig and not loaded.errors:
        preview = TrialPreview(loaded.experiment, step, loaded.rig, loaded.contents.__getitem__)
    with writing_to(out):
        if out.suffix.lower() == ".gif":
            out.write_bytes(_film(preview))
        else:
            _figure(loaded.experiment, step, preview).savefig(out, dpi=110)
    print(out)
    raise typer.Exit(2 if loaded.errors else 0)


def _film(preview: "TrialPreview | None") -> bytes:
    if preview is None or preview.arena is None:
        raise InputError(
            "there is nothing to animate; choose a sound --trial that lights the arena"
        )
    for note in preview.notes:
        print(note, file=sys.stderr)
    return preview.arena.film(_FILM_SCALE)


def _figure(experiment: "Experiment", step: int, preview: "TrialPreview | None") -> "Figure":
    try:
        from rigbus.protocol.plot import draw
    except ImportError:
        raise RigbusError("plotting needs matplotlib; run `pip install 'rigbus[plot]'`") from None
    return draw(experiment, step, preview)


def _step(experiment: "Experiment", written: str | None) -> int:
    """Find the trial to draw, by default the first of the condition with the most commands."""
    from rigbus.parsing.names import Names
    from rigbus.protocol.model import walk

    slots = experiment.slots
    first_steps = {slot.condition: step for step, slot in reversed(list(enumerate(slots)))}
    if written is None:

        def interest(step: int) -> tuple[bool, int, int]:
            commands = experiment.library[slots[step].condition].commands
            return slots[step].phase == "block", sum(1 for _ in walk(commands)), -step

        return max(first_steps.values(), key=interest)
    if written.isdecimal() and 1 <= int(written) <= len(slots):
        return int(written) - 1
    names = Names(first_steps)
    if (name := names.find(written)) is None:
        raise InputError(
            f"there is no trial '{written}'; give a number from 1 to {len(slots)}, or "
            + names.hint(written)
        )
    return first_steps[name]
