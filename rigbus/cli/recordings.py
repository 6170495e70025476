"""`show`, `verify`, `recover`, `comment`, `export` and `report`: the commands that need no rig."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

import typer

from rigbus.cli.check import JsonOption

app = typer.Typer()

RunArgument = Annotated[Path, typer.Argument(help="A run's folder.")]


@app.command()
def show(run: RunArgument, as_json: JsonOption = False) -> None:
    """Say what a run holds, whether or not it was closed."""
    from rigbus.recording.summary import describe, summarise

    summary = summarise(run)
    typer.echo(json.dumps(summary, indent=1) if as_json else describe(summary))


@app.command()
def verify(run: RunArgument, as_json: JsonOption = False) -> None:
    """Check a run's hashes, sequence numbers, blocks and trials. Exits 1 if any is wrong."""
    from rigbus.recording.verify import verify
    from rigbus.recording.words import counted

    found = verify(run)
    if as_json:
        typer.echo(json.dumps({"ok": not found.problems, **dataclasses.asdict(found)}, indent=1))
    else:
        for level, lines in (("note", found.notes), ("error", found.problems)):
            for line in lines:
                typer.echo(f"{level}: {line}")
        counts = {"file": found.files, "record": found.records, "trial": found.trials}
        checked = ", ".join(counted(count, noun) for noun, count in counts.items())
        verdict = f"has {counted(len(found.problems), 'fault')}" if found.problems else "is whole"
        typer.echo(f"{run} {verdict}. Checked: {checked}.")
    if found.problems:
        raise typer.Exit(1)


@app.command()
def comment(run: RunArgument, text: Annotated[str, typer.Argument(help="The comment.")]) -> None:
    """Add a comment to a run."""
    from rigbus.recording.comments import add_comment

    add_comment(run, text)
    typer.echo(f"Added the comment to {run}.")
