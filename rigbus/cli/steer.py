"""The commands `stop`, `pause`, `resume`, `end` and `call`, which act on a rig that is up."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from rigbus.cli.assignments import json_or_text, name_and_text
from rigbus.cli.check import RigOption
from rigbus.errors import NoAnswerError
from rigbus.service_names import SCHEDULER

if TYPE_CHECKING:
    from rigbus.v1.description_pb2 import CommandInfo

app = typer.Typer()


@app.command()
def stop(rig: RigOption = None) -> None:
    """Make every output safe at once, close the run, and name any output that may not be."""
    from rigbus.client import stopping
    from rigbus.rig.stop import NOT_ALL_SAFE

    report = stopping.stop(rig)
    report.require_safe(NOT_ALL_SAFE)
    print("Stopped.", *report.lines())
    if SCHEDULER in report.silent:
        print("The scheduler will close the run when it is back.")


@app.command()
def pause(rig: RigOption = None) -> None:
    """Pause: at once between trials, or else after this trial."""
    _steer(rig, "pause", "Pausing.")


@app.command()
def resume(rig: RigOption = None) -> None:
    """Go on after a pause, or after a pretrial that waits for you."""
    _steer(rig, "resume", "Going on.")


@app.command()
def end(rig: RigOption = None) -> None:
    """End the run in good order after this trial."""
    _steer(rig, "end", "The run will end after this trial.")


def _steer(rig: Path | None, wish: Literal["pause", "resume", "end"], confirmation: str) -> None:
    from rigbus.client.remote import reach_rig

    with reach_rig(rig) as remote:
        remote.steer(wish)
    print(confirmation)


@app.command()
def call(
    service: Annotated[str, typer.Argument(help="A service's name, as `status` lists it.")],
    command: Annotated[str | None, typer.Argument(help="Leave it out to list them.")] = None,
    params: Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...")] = None,
    rig: RigOption = None,
) -> None:
    """Send one command by hand, and print its result as JSON.

    With duration=SECONDS then=COMMAND, the device sends that second command on time by itself.
    """
    from rigbus.bus.description import find_command
    from rigbus.client.remote import reach_rig

    with reach_rig(rig) as remote:
        card = remote.card(service)
        if command is None:
            print("\n".join(map(_usage, card.description.commands)))
            return
        if not card.alive or (card.problem and not card.description.commands):
            raise NoAnswerError(f"'{card.name}' cannot serve: {card.problem or 'it is silent'}")
        info = find_command(card.description, command)
        result = remote.call(service, command, dict(_parameter(p, info) for p in params or ()))
    print("ok" if result is None else json.dumps(result, default=lambda data: data.hex()))


def _usage(info: "CommandInfo") -> str:
    keys = (f"{p.name}=" if p.required else f"[{p.name}=]" for p in info.parameters)
    return f"{' '.join([info.name, *keys])}\n    {info.summary}"


def _parameter(assignment: str, info: "CommandInfo") -> tuple[str, Any]:
    """Parse KEY=VALUE, as JSON unless the command wants text, as for a mask of 0011 or 1100."""
    name, text = name_and_text(assignment, "KEY=VALUE")
    is_text = any(p.name == name and p.type == "str" for p in info.parameters)
    return name, text if is_text else json_or_text(text)
