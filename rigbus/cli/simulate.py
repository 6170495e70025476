"""Stand-alone simulators, for a rig or any other program to talk to."""

import json
import signal
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rigbus.arena.generations import GENERATIONS, generations_with
from rigbus.cli.assignments import json_or_text
from rigbus.errors import InputError
from rigbus.service_names import ARENA

if TYPE_CHECKING:
    from rigbus.sim.base import Simulator

app = typer.Typer()

_ARENA_PORT = 62222
_FIRMWARES = {row.name: row.firmwares for row in GENERATIONS.values() if row.firmwares}
_FIRMWARE_HELP = " ".join(f"{name}: {' or '.join(own)}." for name, own in _FIRMWARES.items())


@app.command()
def simulate(
    what: Annotated[
        str, typer.Argument(help="An arena such as G4_4x12 or G41_2x12, a probe's file, or 'line'.")
    ],
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="An arena's TCP port: 62222, or 0 for any free one."),
    ] = None,
    card: Annotated[Path | None, typer.Option(help="G4.1: a folder to use as the card.")] = None,
    firmware: Annotated[str | None, typer.Option(help=_FIRMWARE_HELP)] = None,
    ai_rate: Annotated[
        int | None, typer.Option(min=1, max=100_000, help="G4: its inputs' rate; 1000 Hz.")
    ] = None,
    option: Annotated[
        list[str] | None, typer.Option(help="KEY=VALUE, as under `sim` in a rig file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json-lines", help="Print JSON, a line each.")] = False,
) -> None:
    """Serve a simulated arena or serial device on this computer, and print what it sees."""
    options = dict(map(_key_and_value, option or ()))
    if what == "line":
        if port is not None or card or firmware or ai_rate or options:
            raise InputError("a line device takes no options but --json-lines; remove the others")
        from rigbus.sim.line import LineDevice

        simulator: Simulator = LineDevice({})
    else:
        port = _ARENA_PORT if port is None else port
        simulator = _arena(what, port, card, firmware, ai_rate, options)
    with simulator:
        _serve(simulator, json.dumps if as_json else _in_words)


def _arena(
    name: str,
    port: int,
    card: Path | None,
    firmware: str | None,
    ai_rate: int | None,
    options: dict[str, Any],
) -> "Simulator":
    from rigbus.drivers import find_driver, import_named
    from rigbus.probe.archive import read_archive
    from rigbus.rig.reader_arena import parse_arena_name
    from rigbus.sim.server import LOOPBACK

    if name.lower().endswith(".zip"):
        probed = read_archive(Path(name))
        arena, options = probed.arena, {**probed.sim_options, **options}
        ai_rate = ai_rate or probed.ai_rate_hz
    else:
        arena = parse_arena_name(name)
    if firmware and firmware not in arena.facts.firmwares:
        known = ", and ".join(f"{each} has {' and '.join(own)}" for each, own in _FIRMWARES.items())
        raise InputError(f"{arena} has no firmware '{firmware}'; {known}")
    if card:
        if arena.facts.patterns_by != "slot":
            able = generations_with(lambda row: row.patterns_by == "slot")
            raise InputError(f"--card is for {able} arenas, not {arena}; remove it")
        options["card"] = str(card)
    if ai_rate and not arena.facts.streams_analog_input:
        able = generations_with(lambda row: row.streams_analog_input)
        raise InputError(f"--ai-rate is for {able} arenas, not {arena}; remove it")
    settings = {"arena": asdict(arena), "firmware": firmware, "ai_rate_hz": ai_rate, "sim": options}
    make = import_named(str(find_driver(ARENA).simulator))
    simulator: Simulator = make(settings | {"host": LOOPBACK}, port=port)
    return simulator


def _key_and_value(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"'{text}' is not an option; write it as KEY=VALUE")
    return key, json_or_text(value)


def _serve(simulator: "Simulator", show: Callable[[Mapping[str, Any]], str]) -> None:
    place = simulator.settings()
    host = place.get("host")
    address = place.get("serial") or (f"{host}:{place['port']}" if host else place["port"])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        simulator.observer = lambda observation: print(show(observation), flush=True)
        simulator.observe("listening", address=address)
        while True:
            time.sleep(1)  # an endless wait would not notice Ctrl-C on Windows
    except KeyboardInterrupt:
        pass


def _in_words(observation: Mapping[str, Any]) -> str:
    hidden = ("event", "time_ns")
    fields = (f"{k}={v}" for k, v in observation.items() if k not in hidden and v is not None)
    return " ".join([time.strftime("%H:%M:%S"), observation["event"], *fields])
