"""The command `init`, which makes a small project that works."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if it is not there.")],
    arena: Annotated[
        str | None, typer.Option(help="Such as G41_2x12 or G6_2x10. Without --daq, G4_4x12.")
    ] = None,
    daq: Annotated[bool, typer.Option("--daq", help="The rig has an NI board.")] = False,
) -> None:
    """Make a working project: a rig file and a protocol, with comments."""
    from rigbus import starter

    files = starter.project_files(
        folder.resolve().name, arena or (None if daq else "G4_4x12"), daq=daq
    )
    for path in starter.write_project(folder, files):
        print(f"Wrote {path}")
    print("\nIn that folder, try:")
    print("  rigbus check protocol.yaml        # the plan, and every problem")
    print("  rigbus run protocol.yaml --sim    # a rehearsal on simulators")
