"""The command line. Each module of `_MODULES` holds the commands of one topic, as `app`.

Those modules import what they need inside each command, so that every command starts quickly.
"""

import importlib
import sys
from typing import TYPE_CHECKING

from rigbus.errors import InputError, RigbusError

if TYPE_CHECKING:
    import typer

_MODULES = [
    "check",
    "plot",
    "defaults",
    "run",
    "steer",
    "rig",
    "keys",
    "doctor",
    "recordings",
    "patterns",
    "simulate",
    "probe",
]


def build_app() -> "typer.Typer":
    import typer

    app = typer.Typer(
        help="Run behavioural experiments on LED arena rigs.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for module in _MODULES:
        app.add_typer(importlib.import_module(f"{__name__}.{module}").app)
    return app


def main() -> None:
    try:
        if sys.argv[1:2] == ["stop"]:
            from rigbus.cli.quick_stop import stop_at_once

            stop_at_once(sys.argv[2:])
        build_app()(prog_name="rigbus")
    except (RigbusError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
