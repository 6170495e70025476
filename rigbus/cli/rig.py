"""The commands `up`, `down`, `restart`, `status` and `logs`, which manage a rig's services."""

import json
from pathlib import Path
from typing import Annotated

import typer

from rigbus.cli.check import JsonOption, RigOption, SimOption
from rigbus.errors import NoAnswerError
from rigbus.service_names import keeper_name
from rigbus.status import StatusReport

app = typer.Typer()

HostOption = Annotated[
    str | None, typer.Option("--host", help="Which of the rig's hosts this computer is.")
]
ServiceArgument = Annotated[str, typer.Argument(help="A service's name, as `status` lists it.")]


@app.command()
def up(
    rig: Annotated[Path, typer.Option("--rig", help="The rig file.")],
    host: HostOption = None,
    sim: SimOption = False,
) -> None:
    """Start this computer's services, or bring them in line with the rig file."""
    from rigbus.client.remote import reach
    from rigbus.rig import lifecycle, state_folder
    from rigbus.rig.reader import read_rig

    model = read_rig(rig)
    if sim and host is None:
        model = lifecycle.on_one_computer(model)
    hosts = lifecycle.hosts_here(model, host)
    sites = lifecycle.bring_up(
        model, state_folder.rig_folder(rig), hosts, simulated=sim, console=True
    )
    print(f"{model.name} is up{', simulated' if sim else ''}.")
    try:
        with reach(sites[0], patience_s=1.0) as remote:
            silent = remote.silent_hosts()
            for name, why in silent.items():
                print(f"It is waiting for '{name}': {why}")
            for service in remote.services():
                if service["problem"] and service["host"] not in silent:
                    print(f"{service['name']}: {service['problem']}")
            for site in sites:
                if left := remote.bus.call(keeper_name(site.host), "outdated"):
                    print(
                        f"A run is under way, so {', '.join(left)} will change only before the "
                        "next run."
                    )
            if url := remote.console:
                print(f"Console: {url}")
    except NoAnswerError as error:
        print(f"It is waiting for the other hosts: {error}")


@app.command()
def down(rig: RigOption = None, host: HostOption = None) -> None:
    """Stop this computer's services. A run is stopped first, and its data kept."""
    from rigbus.client import stopping

    sites = [site for site in stopping.hosts_at_work(rig) if host in (None, site.host)]
    if sites:
        stopping.take_down(sites).require_safe("The services have ended, but look at the hardware.")
    print("The rig is down." if sites else "The rig was not up.")


@app.command()
def restart(service: ServiceArgument, rig: RigOption = None) -> None:
    """Restart one service, on whichever host it runs."""
    from rigbus.client.remote import reach_rig
    from rigbus.rig.stop import StopReport

    with reach_rig(rig) as remote:
        remote.restart(service)
        if problem := remote.unsafe_outputs().get(name := remote.card(service).name):
            StopReport({name: problem}).require_safe(f"{name} has restarted, but look at it.")
    print(f"{service} has restarted.")


@app.command()
def logs(
    service: ServiceArgument,
    rig: RigOption = None,
    lines: Annotated[int, typer.Option("--lines", min=1, help="How many, from the end.")] = 50,
) -> None:
    """Print the end of a service's log, from whichever host it runs on."""
    from rigbus.client.remote import reach_rig

    with reach_rig(rig) as remote:
        print(remote.log(service, lines))


@app.command()
def status(rig: RigOption = None, as_json: JsonOption = False) -> None:
    """Show the session's state and the services."""
    from rigbus.client.remote import reach_rig

    try:
        with reach_rig(rig) as remote:
            report = remote.report()
    except NoAnswerError:
        if as_json:
            print(json.dumps({"state": "down", "console": None, "services": []}))
        raise
    print(json.dumps(report) if as_json else "\n".join(_lines(report)))


def _lines(report: StatusReport) -> list[str]:
    from rigbus.rig.stop import unsafe_lines

    reason = f" ({report['reason']})" if report["reason"] else ""
    lines = [f"WARNING: {line}" for line in unsafe_lines(report["unsafe"])]
    lines.append(f"State: {report['state'].replace('_', ' ')}{reason}")
    if run := report["run"]:
        lines.append(
            f"Run: {run['folder']}, {run['finished']} of {run['total'] or '?'} trials done"
        )
    if report["console"]:
        lines.append(f"Console: {report['console']}")
    lines += [f"Host '{host}': {why}" for host, why in report["silent_hosts"].items()]
    rows = [["service", "kind", "host", "pid", "health"]]
    for service in report["services"] + report["helpers"]:
        health = service["problem"] or ("ok" if service["alive"] else "silent")
        facts = service["name"], service["kind"], service["host"], service["pid"]
        rows.append([*(str(fact or "-") for fact in facts), health])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [*lines, "", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
