"""The command `probe`, which tries a rig's arena or DAQ with no animal."""

import contextlib
import importlib.util
import json
import signal
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rigbus.errors import InputError, RigbusError
from rigbus.hosting.setting_lines import with_its_line
from rigbus.service_names import ARENA

if TYPE_CHECKING:
    from rigbus.probe.session import ProbeFinding, ProbeSession

app = typer.Typer()

_DRIVERS = (ARENA, "daq")
_TALLY = {
    "held": "as rigbus assumes",
    "differs": "otherwise, which the driver suits",
    "mend": "to mend",
    "skipped": "left open",
}


@app.command()
def probe(
    rig: Annotated[Path, typer.Option("--rig", help="The rig file. The rig must be down.")],
    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="Confirm, and skip what only an eye can tell.")
    ] = False,
    out: Annotated[Path, typer.Option("--out", help="The folder for its file.")] = Path(),
    device: Annotated[
        str | None, typer.Option("--device", help="By default the arena, or else the first DAQ.")
    ] = None,
    wire: Annotated[
        str | None,
        typer.Option("--wire", metavar="OUTPUT:INPUT", help="The DAQ's channels that are joined."),
    ] = None,
) -> None:
    """Try the arena or a DAQ with no animal, and report what it does."""
    from rigbus.cli import operator
    from rigbus.files import safe_name
    from rigbus.probe.archive import write_archive
    from rigbus.probe.session import ProbeSession

    name, device, settings, run_probes = _device_of(rig, device, wire)
    _check_writable(out)
    operator.interrupt_once()
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        session = ProbeSession(settings, Path(folder), None if yes else _ask, _show, wire=wire)
        if not yes:
            session.confirm = operator.confirm
        try:
            run_probes(session)
        except InputError as error:
            raise InputError(with_its_line(str(rig), device, str(error))) from None
    path = out / f"probe-{safe_name(name)}-{time.strftime('%Y%m%d-%H%M%S')}.zip"
    write_archive(path, session)
    _sum_up(session, device, path)
    raise typer.Exit(any(finding.result == "mend" for finding in session.findings))


def _device_of(
    file: Path, wanted: str | None, wire: str | None
) -> tuple[str, str, dict[str, Any], Any]:
    """The names of a rig and of the device to probe, its settings, and the function for it."""
    from rigbus.drivers import check_settings, find_driver, import_named
    from rigbus.rig.reader import read_rig
    from rigbus.rig.state_folder import rig_folder, sites_up

    rig = read_rig(file)
    names = [name for name, spec in rig.devices.items() if spec.driver in _DRIVERS]
    if not names:
        raise InputError(f"{file} has no arena and no DAQ to probe; name a rig that has one")
    # The arena comes first, unless a wire is named.
    name = wanted or min(names, key=lambda name: (name == ARENA) == bool(wire))
    if name not in names:
        raise InputError(f"{file} has no arena or DAQ '{name}'; --device takes {', '.join(names)}")
    if wire and name == ARENA:
        raise InputError("--wire is for a DAQ, and this would probe the arena; leave it out")
    if any(sites_up(rig_folder(file))):
        raise RigbusError(
            f"the rig is up, and holds its {name}; run `rigbus down --rig {file}`, and probe again"
        )
    driver: Any = find_driver(rig.devices[name].driver)
    settings = check_settings(driver, rig.devices[name].settings)
    if name != ARENA and not importlib.util.find_spec("nidaqmx"):
        raise InputError("a DAQ needs nidaqmx; install rigbus[daq]")
    return rig.name, name, settings, import_named(driver.probe)


def _check_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write in {folder} ({error.strerror}); change --out") from None


def _ask(question: str, answers: Sequence[str]) -> str:
    while True:
        try:
            answer = input(f"{question} [{'/'.join(answers)}] ").strip().lower()
        except EOFError:
            raise InputError("nobody is there to say what is lit; add --yes") from None
        for possible in answers:
            if answer and possible.startswith({"yes": "y", "no": "n"}.get(answer, answer)):
                return possible


def _show(finding: "ProbeFinding") -> None:
    from rigbus.cli.operator import say

    with contextlib.suppress(OSError, SystemExit):  # A closed terminal must not stop the probe.
        mark = "MEND" if finding.result == "mend" else finding.result
        say(f"{mark:<9} {finding.subject}: {finding.text}")


def _sum_up(session: "ProbeSession", device: str, path: Path) -> None:
    from rigbus.cli.operator import say

    results: list[str] = [finding.result for finding in session.findings]
    counts = (f"{results.count(result)} {words}" for result, words in _TALLY.items())
    say(f"\nFindings: {'; '.join(counts)}.")
    if session.controller_keys or session.sim_options:
        say(f"\nLines for the rig file. Those under `sim` make --sim behave like this {device}.\n")
        say("\n".join(_rig_lines(session, device)))
    serve = ", or serve its like with `rigbus simulate FILE`" if device == ARENA else ""
    say(f"\nSaved {path}\nSend it with a bug report{serve}.")


def _rig_lines(session: "ProbeSession", device: str) -> list[str]:
    if device != ARENA:
        return ["plugins:", f"  {device}:", "    sim:", *_indented(session.sim_options, 6)]
    lines = []
    if session.arena_keys:
        arena = session.settings["arena"]
        names = {"rows": "num_rows", "columns": "num_cols"}
        keys = {names.get(key, key): value for key, value in arena.items() if value}
        lines += ["arena:", *_indented(keys | session.arena_keys, 2)]
    lines += ["controller:", *_indented(session.controller_keys, 2)]
    # Under --sim the card holds each run's own patterns.
    if options := {key: v for key, v in session.sim_options.items() if key != "card_patterns"}:
        lines += ["  sim:", *_indented(options, 4)]
    return lines


def _indented(keys: dict[str, Any], spaces: int) -> list[str]:
    return [f"{' ' * spaces}{key}: {json.dumps(value)}" for key, value in keys.items()]
