"""The command `defaults`, for the parameters that a Python protocol starts from for this user."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from rigbus.cli.check import (
    JsonOption,
    ParametersOption,
    ProtocolArgument,
    RigOption,
    run_options,
)

app = typer.Typer()


@app.command()
def defaults(
    protocol: ProtocolArgument,
    parameters: ParametersOption = None,
    reset: Annotated[bool, typer.Option("--reset", help="Forget the saved values.")] = False,
    matlab: Annotated[
        Path | None, typer.Option("--from", help="Save those of a Symphony DefaultParameters.mat.")
    ] = None,
    rig: RigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show a Python protocol's parameters. With --set or --from, save new defaults for it."""
    from rigbus.protocol.load import located
    from rigbus.protocol.python.defaults import SavedDefaults

    own = SavedDefaults(located(protocol, rig), forget=reset)
    imported, notes = own.from_matlab(matlab) if matlab else ({}, [])
    for note in notes:
        print(f"{matlab}: warning: {note}", file=sys.stderr)
    given = imported | own.declared.typed(run_options(parameters=parameters).parameters)
    if given or reset:
        own.save(given)
    if as_json:
        shown = {"identifier": own.identifier, "parameters": own.values, "saved": list(own.saved)}
        print(json.dumps(shown))
        return
    print(own.identifier)
    for name, value in own.values.items():
        in_code = json.dumps(own.declared.defaults.get(name))
        note = f"  (saved; the code has {in_code})" if name in own.saved else ""
        print(f"  {name} = {json.dumps(value)}{note}")
