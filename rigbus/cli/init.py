"""The command `init`, which makes a small project that works."""

from pathlib import Path
from typing import Annotated

import typer

from rigbus.errors import InputError

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if it is not there.")],
    arena: Annotated[
        str | None, typer.Option(help="Such as G41_2x12 or G6_2x10. Without --daq, G4_4x12.")
    ] = None,
    daq: Annotated[bool, typer.Option("--daq", help="The rig has an NI board.")] = False,
    hardware: Annotated[
        list[Path] | None,
        typer.Option("--from", help="StimControl's component list or channel table; repeatable."),
    ] = None,
) -> None:
    """Make a working project: a rig file and a protocol, with comments."""
    from rigbus import starter

    name, protocol, flags = folder.resolve().name, "protocol.yaml", ""
    if hardware and (arena or daq):
        raise InputError("--from takes the whole rig from those files; remove --arena and --daq")
    if hardware:
        from rigbus.starter.stimcontrol import stimcontrol_project

        files, left_out = stimcontrol_project(name, hardware)
        protocol, flags = "YOURS.stim", " --rig rig.yaml"
        for problem in left_out:
            print(problem)
    else:
        files = starter.project_files(name, arena or (None if daq else "G4_4x12"), daq=daq)
    for path in starter.write_project(folder, files):
        print(f"Wrote {path}")
    print("\nIn that folder, try:")
    print(f"  rigbus check {protocol}{flags}        # the plan, and every problem")
    print(f"  rigbus run {protocol}{flags} --sim    # a rehearsal on simulators")
