"""The commands `doctor` and `collect`, which check a rig's computers and fetch what they hold."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from rigbus.cli.check import JsonOption, RigOption
from rigbus.errors import InputError
from rigbus.words import counted

app = typer.Typer()

_MARKS = {"ok": "ok  ", "warning": "note", "error": "FAIL"}


@app.command()
def doctor(
    rig: Annotated[Path, typer.Option("--rig", help="The rig file.")],
    sim: Annotated[
        bool, typer.Option("--sim", help="Contact no address from the rig file.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Check each host and device, up or down, and say how to mend what is wrong."""
    from rigbus.doctor.checks import examine

    findings = examine(rig, simulated=sim)
    errors = sum(finding.level == "error" for finding in findings)
    if as_json:
        print(json.dumps({"ok": not errors, "findings": list(map(asdict, findings))}))
    else:
        width = max(len(finding.subject) for finding in findings)
        for finding in findings:
            print(f"{_MARKS[finding.level]}  {finding.subject:<{width}}  {finding.text}")
        print(f"\n{errors} to mend." if errors else "\nNothing to mend.")
    raise typer.Exit(1 if errors else 0)


@app.command()
def collect(
    run: Annotated[Path, typer.Argument(help="The run's folder, on this computer.")],
    rig: RigOption = None,
) -> None:
    """Fetch a run's records and files from hosts that could not be reached when it closed."""
    from rigbus.client.remote import reach_rig
    from rigbus.recording.collect import collect
    from rigbus.recording.manifest import Manifest

    manifest = Manifest.read(run)
    if not manifest.closed:
        raise InputError(f"{run} is not closed; let it end, or run `rigbus recover {run}`")
    with reach_rig(rig) as remote:
        silent = remote.silent_hosts()
        for host in remote.layout.hosts:
            if host.name in silent:
                print(f"{host.name}: {silent[host.name]}")
            else:
                taken = collect(remote.bus, host.name, run)
                records = [counted(taken.records, "record")] if taken.records else []
                print(f"{host.name}: {', '.join(records + taken.files) or 'nothing was waiting'}")
    raise typer.Exit(1 if silent else 0)
