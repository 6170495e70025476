"""The command line. Each module of `_MODULES` holds the commands of one topic, as `app`.

Those modules import what they need inside each command, so that every command starts quickly.
"""

import importlib
import io
import sys
from typing import TYPE_CHECKING, Annotated

from rigbus.errors import InputError, RigbusError
from rigbus.version import RELEASE

if TYPE_CHECKING:
    import typer

_MODULES = [
    "init",
    "check",
    "plot",
    "defaults",
    "run",
    "steer",
    "rig",
    "keys",
    "doctor",
    "recordings",
    "report",
    "patterns",
    "simulate",
    "probe",
]


def build_app() -> "typer.Typer":
    import typer

    def print_version(asked: bool) -> None:
        if asked:
            print(f"rigbus {RELEASE}")
            raise typer.Exit

    option = typer.Option("--version", callback=print_version, help="Print the version.")

    def take_options(version: Annotated[bool, option] = False) -> None:
        """Declare the options that come before a command."""

    app = typer.Typer(
        help="Run behavioural experiments on LED arena rigs.",
        callback=take_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for module in _MODULES:
        app.add_typer(importlib.import_module(f"{__name__}.{module}").app)
    return app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows a pipe cannot take every script
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if sys.argv[1:2] == ["stop"]:
            from rigbus.cli.quick_stop import stop_at_once

            stop_at_once(sys.argv[2:])
        build_app()(prog_name="rigbus")
    except (RigbusError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
