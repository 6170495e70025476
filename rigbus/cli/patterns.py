"""Commands for patterns and functions, and for the SD card of a G4.1 arena."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rigbus.arena.functions import FUNCTION_KINDS
from rigbus.arena.generations import driven_generations, generation_named, generations_with
from rigbus.cli.assignments import descriptions_in
from rigbus.errors import InputError, ProblemsError
from rigbus.service_names import ARENA
from rigbus.words import counted

if TYPE_CHECKING:
    from rigbus.arena.g41.sd_card import CardFile
    from rigbus.arena.pattern_header import PatternHeader
    from rigbus.protocol.experiment import Experiment

app = typer.Typer()
pattern = typer.Typer(
    help="Make, inspect, draw and convert patterns and functions.", no_args_is_help=True
)
app.add_typer(pattern, name="pattern")

PatternFile = Annotated[Path, typer.Argument(help="A .pat, .pfn or .afn file.")]
PatternLevels = Annotated[
    int | None,
    typer.Option(min=2, help="Those of a position function's pattern: 16 (the default) or 2."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]


@pattern.command()
def make(
    words: Annotated[
        list[str],
        typer.Argument(metavar="SHAPE KEY=VALUE...", help="As in: grating period=30 pole=0,90"),
    ],
    out: Annotated[Path, typer.Option(help="A .pat, .pfn or .afn file.")],
    arena: Annotated[
        str | None, typer.Option(help="For a pattern: a name like G4_4x12, or a rig file.")
    ] = None,
    levels: PatternLevels = None,
    force: Force = False,
) -> None:
    """Make a pattern in degrees, or a function from waveforms that follow each other.

    A pattern is a grating, sine_grating, bar, edge, disc, stars or uniform.
    """
    from rigbus.cli import function_files
    from rigbus.stimuli.pattern_plan import plan_pattern
    from rigbus.stimuli.patterns import arena_named, pattern_bytes

    suffix = _check_output(out, (".pat", *FUNCTION_KINDS), force=force)
    if suffix in FUNCTION_KINDS:
        content, summary = function_files.made(descriptions_in(words), out, levels or 16)
        _write(out, content)
        print(summary)
        return
    description, *others = descriptions_in(words + ([f"levels={levels}"] if levels else []))
    if others:
        raise InputError(f"a pattern has one shape; write '{others[0]['shape']}' as KEY=VALUE")
    if arena is None:
        raise InputError("a pattern is made for one arena; add --arena, as in --arena G4_4x12")
    plan = plan_pattern(description, arena_named(arena))
    _write(out, pattern_bytes(plan))
    moves = f", {abs(plan.step):.4g} degrees apart" if plan.step else ""
    print(f"It has {counted(plan.frames, 'frame')}{moves}.")


@pattern.command()
def info(
    file: PatternFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Check every frame of a pattern, or a function, and say what it holds."""
    from rigbus.arena.patterns import read_pattern
    from rigbus.cli import function_files
    from rigbus.files import sha256_of

    if file.suffix.lower() in FUNCTION_KINDS:
        known = function_files.facts(file)
        print(json.dumps(known) if as_json else _aligned(function_files.described(file, known)))
        return
    read = read_pattern(file)
    header = read.header
    fields = "generation version levels rows columns height width frames frames_x frames_y arena_id"
    facts: dict[str, Any] = {name: getattr(header, name) for name in fields.split()}
    facts["brightness"] = [int(read.brightness.min()), int(read.brightness.max())]
    facts |= {"checksums": header.has_crc, "bytes": header.file_size, "sha256": sha256_of(file)}
    print(json.dumps(facts) if as_json else _described(file, header, *facts["brightness"]))


def _described(file: Path, header: "PatternHeader", dimmest: int, brightest: int) -> str:
    layout = f"{header.generation}, header version {header.version}"
    if header.has_panel_blocks and not header.has_crc:
        layout += ", without the checksums that the controller needs (rigbus adds them on upload)"
    lines = {
        "file": file,
        "layout": layout,
        "panels": f"{header.rows} x {header.columns} ({header.height} x {header.width} pixels)",
        "frames": f"{header.frames_x} x {header.frames_y}"
        if header.frames_y > 1
        else header.frames,
        "levels": header.levels,
        "duty" if header.has_panel_blocks else "stretch": " to ".join(
            map(str, sorted({dimmest, brightest}))
        ),
    }
    return _aligned(lines)


def _aligned(lines: Mapping[str, object]) -> str:
    return "\n".join(f"{name:<9}{value}" for name, value in lines.items())


@pattern.command()
def preview(
    file: PatternFile,
    out: Annotated[Path, typer.Option(help="A .png for one frame; a .gif or .apng for all.")],
    frame: Annotated[int, typer.Option(min=0, help="The frame to draw or start at, from 0.")] = 0,
    scale: Annotated[int, typer.Option(min=1, max=16, help="Pixels for each LED.")] = 4,
    fps: Annotated[float, typer.Option(min=0.1, max=50, help="Frames a second.")] = 20,
    levels: PatternLevels = None,
    force: Force = False,
) -> None:
    """Draw a frame of a pattern, or animate them all. Draw a function against time."""
    from rigbus.arena.patterns import read_pattern
    from rigbus.arena.pictures import animation, frame_png
    from rigbus.cli import function_files

    if file.suffix.lower() in FUNCTION_KINDS:
        suffix = _check_output(out, (".png", ".svg", ".pdf"), force=force)
        _write(out, function_files.picture(file, levels or 16, suffix[1:]))
        return
    suffix = _check_output(out, (".png", ".gif", ".apng"), force=force)
    read = read_pattern(file)
    pixels, levels = read.pixels, read.header.levels
    if frame >= len(pixels):
        raise InputError(f"{file} has no frame {frame}; give one from 0 to {len(pixels) - 1}")
    if suffix == ".png":
        _write(out, frame_png(pixels[frame], levels, scale))
    else:
        frames = [*pixels[frame:], *pixels[:frame]]
        _write(out, animation(frames, levels, scale, fps, "GIF" if suffix == ".gif" else "PNG"))


@pattern.command()
def convert(
    file: Annotated[Path, typer.Argument(help="A .pat, .pfn, .afn, .npy or .csv file.")],
    out: Annotated[Path, typer.Option(help="A .pat, .pfn, .afn, .npy or .csv file.")],
    to: Annotated[
        str | None, typer.Option(help=f"{driven_generations()}. By default, its own.")
    ] = None,
    levels: Annotated[int | None, typer.Option(help="2 or 16.")] = None,
    brightness: Annotated[int | None, typer.Option(help="G4's stretch, or G6's duty.")] = None,
    force: Force = False,
) -> None:
    """Rewrite a pattern for a generation, or turn a pattern or function into an array, or back."""
    from rigbus.arena import pattern_conversion as conversion
    from rigbus.cli import function_files

    if {file.suffix.lower(), out.suffix.lower()} & FUNCTION_KINDS.keys():
        _check_output(out, (*FUNCTION_KINDS, ".npy", ".csv"), force=force)
        if (to, levels, brightness) != (None, None, None):
            raise InputError("a function keeps its values as they are; leave out the other options")
        _write(out, function_files.converted(file, out))
        return
    suffix = _check_output(out, (".pat", ".npy"), force=force)
    target = generation_named(to) if to else None
    if to and not (target and target.pattern_format):
        raise InputError(f"patterns cannot be written for '{to}'; use {driven_generations()}")
    options = target.name if target else None, levels, brightness
    if suffix == ".npy":
        if options != (None, None, None):
            raise InputError("an array holds the pixels as they are; leave out the other options")
        _write(out, conversion.as_array_file(file))
    elif file.suffix.lower() == ".npy":
        _write(out, conversion.from_array_file(file, *options))
    else:
        _write(out, conversion.from_pattern_file(file, *options))


@app.command()
def card(
    protocol: Annotated[Path, typer.Argument(help="A protocol for a G4.1 arena.")],
    out: Annotated[Path, typer.Option(help="The top folder of a freshly formatted card.")],
    rig: Annotated[Path | None, typer.Option(help="By default, the protocol's own.")] = None,
) -> None:
    """Lay out the SD card of a G4.1 arena, with each pattern at the id that a run will send."""
    from rigbus.arena.g41.sd_card import write_card
    from rigbus.protocol.load import load
    from rigbus.protocol.options import RunOptions

    loaded = load(protocol, rig, RunOptions())
    if loaded.errors or not (loaded.rig and loaded.experiment):
        raise ProblemsError(loaded.errors)
    for warning in loaded.problems:
        print(warning, file=sys.stderr)
    if loaded.rig.arena is None:
        raise InputError(f"the rig of {protocol} has no arena, and so no card; give another --rig")
    if (facts := loaded.rig.arena.facts).patterns_by != "slot":
        by_slot = generations_with(lambda row: row.patterns_by == "slot")
        raise InputError(
            f"{protocol} is for a {facts.name} arena, which gets its patterns from `rigbus run`; "
            f"only {by_slot} needs a card laid out"
        )
    files = _card_files(loaded.experiment, loaded.contents)
    for name, origin in write_card(out, loaded.rig.arena, files).items():
        print(f"{name} <- {origin}")
    print("Eject the card, put it in the controller, and switch the controller off and on.")


def _card_files(
    experiment: "Experiment", contents: Mapping[str, Path | bytes]
) -> dict[int, "CardFile"]:
    from rigbus.arena.g41.sd_card import CardFile

    listed = experiment.setups.get(ARENA, {}).get("patterns")
    if not listed:
        raise InputError(f"{experiment.name} shows no pattern, so it needs no card")
    if missing := [f"{e['id']} ({e['name']})" for e in listed if not e["file"]]:
        raise InputError(
            f"there is no file for pattern {', '.join(missing)}; "
            "put each beside the protocol, or in the folder that its `pattern_library` names"
        )
    origins = {given.key: given.origin for given in experiment.inputs}
    files = {}
    for item in listed:
        content = contents[item["file"]]
        data = content.read_bytes() if isinstance(content, Path) else content
        files[item["id"]] = CardFile(origins[item["file"]], data)
    return files


def _check_output(out: Path, suffixes: tuple[str, ...], *, force: bool) -> str:
    if out.suffix.lower() not in suffixes:
        raise InputError(f"{out} must end in {' or '.join(suffixes)}")
    if out.exists() and not force:
        raise InputError(f"{out} exists already; choose another name, or add --force")
    return out.suffix.lower()


def _write(out: Path, content: bytes) -> None:
    from rigbus.files import replace_file, writing_to

    with writing_to(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        replace_file(out, content)
    print(f"Wrote {out}")
