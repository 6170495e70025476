"""The commands `run` and `demo`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from rigbus.cli import check
from rigbus.cli.assignments import name_and_text
from rigbus.errors import InputError

app = typer.Typer()

OutOption = Annotated[
    Path | None, typer.Option("--out", help="The run's folder. By default, by date and animal.")
]


@app.command()
def run(
    protocol: Annotated[
        Path | None,
        typer.Argument(help="A YAML, .g4p, .stim, .qst or Python protocol, or the name of one."),
    ] = None,
    rig: check.RigOption = None,
    out: OutOption = None,
    seed: check.SeedOption = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Answer every prompt.")] = False,
    sim: check.SimOption = False,
    speed: check.SpeedOption = 1.0,
    stand_ins: check.StandInsOption = False,
    streaming: check.StreamingOption = False,
    combined: check.CombinedOption = False,
    block_logging: check.BlockLoggingOption = True,
    retries: check.RetriesOption = 1,
    time_unit: check.TimeUnitOption = None,
    blocking: check.BlockingOption = None,
    judge: check.JudgeOption = None,
    only: check.OnlyOption = None,
    parameters: check.ParametersOption = None,
    meta: Annotated[
        list[str] | None, typer.Option("--meta", metavar="FIELD=VALUE", help="About the animal.")
    ] = None,
    test: Annotated[
        Path | None, typer.Option("--test", help="A protocol to run first, in place of the rig's.")
    ] = None,
    no_test: Annotated[bool, typer.Option("--no-test", help="Skip the test protocol.")] = False,
    resume: Annotated[
        Path | None, typer.Option("--resume", metavar="RUN", help="Go on with a run cut short.")
    ] = None,
) -> None:
    """Run a protocol, on the rig if it is up, or else starting and stopping it."""
    asked_at = time.monotonic()
    from rigbus.cli import running

    if resume:
        raise typer.Exit(0 if running.resume(resume, rig, asked_at) else 1)
    if protocol is None:
        raise InputError("name a protocol to run, or a run to go on with after --resume")
    options = check.run_options(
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
    metadata = dict(name_and_text(field, "--meta FIELD=VALUE") for field in meta or ())
    request = running.RunRequest(
        protocol,
        rig,
        options,
        out,
        metadata,
        yes,
        not no_test and (test or True),
        asked_at=asked_at,
    )
    raise typer.Exit(0 if running.run(request) else 1)


@app.command()
def demo(out: OutOption = None) -> None:
    """Run the built-in experiment on simulated hardware."""
    from rigbus import demo
    from rigbus.cli import running

    with demo.files() as (protocol, rig):
        options = check.run_options(sim=True)
        request = running.RunRequest(protocol, rig, options, out, unattended=True, demo=True)
        raise typer.Exit(0 if running.run(request) else 1)
