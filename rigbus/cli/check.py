"""The commands `check` and `schema`, and the options shared by all that load a protocol."""

import contextlib
import enum
import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from rigbus.cli.assignments import json_or_text, name_and_text
from rigbus.errors import InputError, Problem
from rigbus.protocol.options import RunOptions

app = typer.Typer()


class TimeUnit(enum.StrEnum):
    """The choices of `--time-unit`."""

    S = "s"
    MS = "ms"


class FileKind(enum.StrEnum):
    """The kinds of file that `schema` describes."""

    PROTOCOL = "protocol"
    RIG = "rig"


ProtocolArgument = Annotated[
    Path, typer.Argument(help="A YAML, .g4p, .stim, .qst or Python protocol, or the name of one.")
]
RigOption = Annotated[Path | None, typer.Option("--rig", help="The rig file.")]
SeedOption = Annotated[int | None, typer.Option("--seed", help="Fixes every random choice.")]
SimOption = Annotated[bool, typer.Option("--sim", help="Replace all hardware with simulators.")]
SpeedOption = Annotated[float, typer.Option("--speed", help="With --sim: run N times faster.")]
StandInsOption = Annotated[
    bool,
    typer.Option("--stand-ins", help="With --sim: replace missing patterns, classes and scripts."),
]
StreamingOption = Annotated[
    bool, typer.Option("--streaming", help="G4: stream analog inputs, and repeat bad trials.")
]
CombinedOption = Annotated[
    bool, typer.Option("--combined", help="G4: send each display as one combined command.")
]
BlockLoggingOption = Annotated[
    bool,
    typer.Option("--block-logging/--no-block-logging", help="One file a block, or one a run."),
]
RetriesOption = Annotated[int, typer.Option("--retries", help="Extra attempts at a bad trial.")]
TimeUnitOption = Annotated[
    TimeUnit | None,
    typer.Option("--time-unit", help="The unit of a YAML file's durations, or a .stim's dPause."),
]
BlockingOption = Annotated[
    bool | None,
    typer.Option("--blocking/--no-blocking", help="Whether the next command waits for a display."),
]
JudgeOption = Annotated[
    str | None, typer.Option("--judge", metavar="FILE:FUNCTION", help="Your own bad-trial rule.")
]
OnlyOption = Annotated[
    str | None, typer.Option("--only", metavar="CONDITION", help="A single trial of one condition.")
]
ParametersOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A parameter of a Python protocol."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def run_options(
    *, time_unit: TimeUnit | None = None, parameters: list[str] | None = None, **others: Any
) -> RunOptions:
    """Build `RunOptions` from the values of the options above, each under its field's name."""
    return RunOptions(
        time_unit=None if time_unit is None else "ms" if time_unit is TimeUnit.MS else "s",
        parameters=dict(map(_parameter, parameters or ())),
        **others,
    )


def _parameter(assignment: str) -> tuple[str, Any]:
    name, text = name_and_text(assignment, "--set NAME=VALUE")
    return name, json_or_text(text)


@app.command()
def check(
    protocol: ProtocolArgument,
    rig: RigOption = None,
    seed: SeedOption = None,
    sim: SimOption = False,
    speed: SpeedOption = 1.0,
    stand_ins: StandInsOption = False,
    streaming: StreamingOption = False,
    combined: CombinedOption = False,
    block_logging: BlockLoggingOption = True,
    retries: RetriesOption = 1,
    time_unit: TimeUnitOption = None,
    blocking: BlockingOption = None,
    judge: JudgeOption = None,
    only: OnlyOption = None,
    parameters: ParametersOption = None,
    as_json: JsonOption = False,
) -> None:
    """Validate a protocol and print its plan. Touches no hardware."""
    from rigbus.protocol import summary
    from rigbus.protocol.experiment import Loaded
    from rigbus.protocol.load import check as check_files

    try:
        options = run_options(
            seed=seed,
            sim=sim,
            speed=speed,
            stand_ins=stand_ins,
            streaming=streaming,
            combined=combined,
            block_logging=block_logging,
            retries=retries,
            time_unit=time_unit,
            blocking=blocking,
            judge=judge,
            only=only,
            parameters=parameters,
        )
        with contextlib.redirect_stdout(sys.stderr):  # a user's module may print
            loaded = check_files(protocol, rig, options)
    except InputError as error:
        loaded = Loaded(None, None, (Problem("error", str(error)),))
    if as_json:
        print(json.dumps(summary.as_data(loaded)))
    else:
        encoding = sys.stdout.encoding or "utf-8"
        print(summary.as_text(loaded).encode(encoding, "backslashreplace").decode(encoding))
    raise typer.Exit(2 if loaded.errors else 0)


@app.command()
def schema(
    kind: Annotated[FileKind, typer.Argument(help="Which kind of file.")] = FileKind.PROTOCOL,
) -> None:
    """Print the JSON Schema of protocol or rig files, for editors."""
    from rigbus.protocol.yaml.schema import protocol_schema, rig_schema

    print(json.dumps(rig_schema() if kind is FileKind.RIG else protocol_schema(), indent=1))
