"""The command `defaults`, for the parameters that a Python protocol starts from for this user."""

import contextlib
import json
import sys
from typing import Annotated

import typer

from rigbus.cli.check import (
    JsonOption,
    ParametersOption,
    ProtocolArgument,
    RigOption,
    run_options,
)
from rigbus.errors import InputError

app = typer.Typer()


@app.command()
def defaults(
    protocol: ProtocolArgument,
    parameters: ParametersOption = None,
    reset: Annotated[bool, typer.Option("--reset", help="Forget the saved values.")] = False,
    rig: RigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show a Python protocol's parameters. With --set, save new defaults for it."""
    from rigbus.protocol.load import located
    from rigbus.protocol.python import parameters as store
    from rigbus.protocol.python.reader import opened

    path = located(protocol, rig).resolve()
    if path.suffix.lower() != ".py":
        raise InputError(f"{protocol}: only a Python protocol has parameters")
    with contextlib.redirect_stdout(sys.stderr), opened(path) as definition:
        identifier, declared = definition.identifier, definition.parameters
    given = declared.typed(run_options(parameters=parameters).parameters)
    saved = {} if reset else store.read_saved(identifier)
    saved = {name: value for name, value in saved.items() if name in declared.names} | given
    if given:
        store.save(identifier, saved)
    elif reset:
        store.saved_path(identifier).unlink(missing_ok=True)
    values = {name: {**declared.defaults, **saved}.get(name) for name in declared.names}
    if as_json:
        print(json.dumps({"identifier": identifier, "parameters": values, "saved": list(saved)}))
        return
    print(identifier)
    for name, value in values.items():
        in_code = json.dumps(declared.defaults.get(name))
        note = f"  (saved; the code has {in_code})" if name in saved else ""
        print(f"  {name} = {json.dumps(value)}{note}")
