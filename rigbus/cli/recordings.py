"""The commands that work on a recording and need no rig, such as `show`, `verify` and `export`."""

import contextlib
import dataclasses
import enum
import json
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rigbus.cli.assignments import name_and_text
from rigbus.cli.check import JsonOption
from rigbus.recording.export_formats import FORMATS
from rigbus.words import counted

app = typer.Typer()

_PROGRESS_LINE_S = 2.0

RunArgument = Annotated[Path, typer.Argument(help="A run's folder.")]


if TYPE_CHECKING:  # A type checker cannot follow an enum that is made from a table.
    FormatName = enum.StrEnum
else:
    FormatName = enum.StrEnum("FormatName", {name: name for name in FORMATS})


@app.command()
def show(run: RunArgument, as_json: JsonOption = False) -> None:
    """Say what a run holds, whether or not it was closed."""
    from rigbus.recording.summary import describe, summarise

    summary = summarise(run)
    typer.echo(json.dumps(summary, indent=1) if as_json else describe(summary))


@app.command()
def verify(run: RunArgument, as_json: JsonOption = False) -> None:
    """Check a run's hashes, records, time and trials. Exits 1 if any is wrong."""
    from rigbus.recording.verify import verify

    found = verify(run)
    if as_json:
        typer.echo(json.dumps({"ok": not found.problems, **dataclasses.asdict(found)}, indent=1))
    else:
        for level, lines in (("note", found.notes), ("error", found.problems)):
            for line in lines:
                typer.echo(f"{level}: {line}")
        counts = {"file": found.files, "record": found.records, "trial": found.trials}
        checked = ", ".join(counted(count, noun) for noun, count in counts.items())
        verdict = "is whole" if found.whole else "is intact, but may lack records where noted"
        if found.problems:
            verdict = f"has {counted(len(found.problems), 'fault')}"
        typer.echo(f"{run} {verdict}. Checked: {checked}.")
    if found.problems:
        raise typer.Exit(1)


@app.command()
def recover(
    run: RunArgument,
    into: Annotated[
        Path | None, typer.Option("--into", help="A new folder for a run whose own was deleted.")
    ] = None,
) -> None:
    """Close a run that was never closed, taking in what its rig still holds."""
    from rigbus.recording.recover import recover
    from rigbus.recording.summary import describe, summarise

    if taken := recover(run, into):
        added = f"{counted(taken.records, 'record')} and {counted(taken.files, 'file')}"
        typer.echo(f"Closed the run, with {added} more from its rig.")
    else:
        typer.echo("The run is already closed; nothing was changed.")
    typer.echo(describe(summarise(into or run)))


@app.command()
def comment(run: RunArgument, text: Annotated[str, typer.Argument(help="The comment.")]) -> None:
    """Add a comment to a run."""
    from rigbus.recording.comments import add_comment

    add_comment(run, text)
    typer.echo(f"Added the comment to {run}.")


@app.command()
def amend(
    run: RunArgument,
    changes: Annotated[
        list[str], typer.Argument(metavar="FIELD=VALUE...", help="With no value, it is removed.")
    ],
    reason: Annotated[str, typer.Option("--reason", help="Why. It is kept too.")] = "",
    rig: Annotated[
        Path | None, typer.Option("--rig", help="Allow the fields and values of this rig's lists.")
    ] = None,
) -> None:
    """Correct a run's metadata. The original is kept, and the change is logged."""
    from rigbus.metadata import read_fields
    from rigbus.recording.amendments import amend
    from rigbus.rig.reader import read_rig

    values = dict(name_and_text(change, "FIELD=VALUE") for change in changes)
    made = amend(run, values, reason, read_fields(rig and read_rig(rig).metadata_lists))
    typer.echo("\n".join(f"Amended {each}." for each in made) or "It says so already.")


@app.command()
def export(
    run: RunArgument,
    to: Annotated[FormatName, typer.Option("--to", help="The format.", case_sensitive=False)],
    out: Annotated[Path, typer.Option("--out", help="A file; for mat and csv, or a folder.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier files.")] = False,
    plain_text: Annotated[
        bool, typer.Option("--plain-text", help="For scripts: CSV text with nothing added to it.")
    ] = False,
    layout: Annotated[
        str | None, typer.Option("--layout", help="For csv: stimcontrol, a file for each trial.")
    ] = None,
) -> None:
    """Write a run as NWB, as the G4 Conductor's MAT files, or as CSV."""
    from rigbus.recording.export import export

    with _showing_progress(f"Exporting to {to}") as progress:
        caveats = export(
            run,
            to.value,
            out,
            overwrite=overwrite,
            plain_text=plain_text,
            layout=layout,
            progress=progress,
        )
    for caveat in caveats:
        typer.echo(f"warning: {caveat}", err=True)
    typer.echo(f"Wrote {out}")


@contextlib.contextmanager
def _showing_progress(title: str) -> Iterator[Callable[[float, str], None]]:
    """Show progress, as a bar on a terminal and elsewhere as a line every few seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(title, total=1)
            yield lambda share, _: bar.update(task, completed=share)
        return
    notified_at = time.monotonic()

    def notify(share: float, what: str) -> None:
        nonlocal notified_at
        if time.monotonic() - notified_at >= _PROGRESS_LINE_S:
            notified_at = time.monotonic()
            typer.echo(f"{title}: {share:.0%} ({what})", err=True)

    yield notify
