"""The command `report`, on one run or on a folder of them."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rigbus.cli.assignments import name_and_text
from rigbus.errors import InputError

app = typer.Typer()


def _option(flag: str, about: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=about, metavar=metavar, rich_help_panel="For a folder of runs")


@app.command()
def report(
    run: Annotated[Path, typer.Argument(help="A run's folder, or a folder that has runs in it.")],
    out: Annotated[Path, typer.Option("--out", help="The HTML file.")],
    by: Annotated[
        list[str] | None, _option("--by", "Group by this field, not by genotype.", "FIELD")
    ] = None,
    where: Annotated[
        list[str] | None, _option("--where", "Take only these runs.", "FIELD=VALUE")
    ] = None,
    signal: Annotated[
        list[str] | None, _option("--signal", "What to draw, such as daq/inputs/diode.", "NAME")
    ] = None,
    fold: Annotated[
        bool, _option("--fold", "Find mirror-image conditions, and fold them.")
    ] = False,
    mirror: Annotated[
        list[str] | None, _option("--mirror", "Fold condition B onto A.", "A=B")
    ] = None,
    flip: Annotated[
        bool | None, _option("--flip/--no-flip", "Whether folding changes the signal's sign.")
    ] = None,
    baseline: Annotated[
        float | None, _option("--baseline", "The time before each trial (0.25).", "SECONDS")
    ] = None,
    subtract_baseline: Annotated[
        bool, _option("--subtract-baseline", "Give each trial's change from that time.")
    ] = False,
    wing_beat: Annotated[
        tuple[float, float] | None,
        _option("--wing-beat", "Exclude trials that leave this range, in Hz.", "LOW HIGH"),
    ] = None,
    pool: Annotated[
        bool, _option("--pool", "Average conditions of one name even if they differ.")
    ] = False,
) -> None:
    """Write one self-contained page on a run, or on the animals in a folder of runs."""
    from rigbus.recording.group.averages import Method
    from rigbus.recording.manifest import MANIFEST
    from rigbus.recording.report import write_report
    from rigbus.recording.report.group import write_group_report

    wanted: dict[str, list[str]] = {}
    for name, text in (name_and_text(each, "--where FIELD=VALUE") for each in where or ()):
        wanted.setdefault(name, []).append(text)
    pairs = dict(name_and_text(each, "--mirror A=B") for each in mirror or ())
    if len(pairs) < len(mirror or ()):
        raise InputError("a condition is named twice in --mirror; give it one mirror image")
    if fold and pairs:
        raise InputError("--fold finds the pairs and --mirror names them; use one of the two")
    baseline_s = Method.baseline_s if baseline is None else baseline
    method = Method(baseline_s, subtract_baseline, None, pairs or fold, flip, pool, wing_beat)
    if (run / MANIFEST).exists() and method == Method() and not (by or where or signal):
        write_report(run, out)
    else:
        for note in write_group_report(run, out, method, wanted, by or (), signal or ()):
            typer.echo(f"warning: {note}", err=True)
    typer.echo(f"Wrote {out}")
