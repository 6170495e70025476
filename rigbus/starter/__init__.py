"""The files of a new project. The templates beside this module have `$name` for each blank."""

import json
from collections.abc import Mapping
from pathlib import Path
from string import Template

from rigbus.arena.generations import driven_generations
from rigbus.errors import InputError
from rigbus.files import safe_name, writing_to
from rigbus.protocol.yaml.schema import protocol_schema, rig_schema
from rigbus.rig.reader_arena import parse_arena_name
from rigbus.stimuli.pattern_plan import plan_pattern

_CONTROLLERS = {
    "G4": "{host: 127.0.0.1, port: 62222}   # the computer that runs the G4 Host program",
    "G4.1": "{host: 127.0.0.1, port: 62222}   # put the controller's own address here",
    "G6": "{host: 0.0.0.0}   # 0.0.0.0 means USB; for Ethernet, put its address here",
}


def project_files(name: str, arena_name: str | None, *, daq: bool) -> dict[str, str]:
    """The texts of a rig file, and of a protocol for its arena and one for its DAQ, by name."""
    blanks = {"name": json.dumps(safe_name(name))} | (
        _arena_blanks(arena_name) if arena_name else {}
    )
    parts = ["arena"] * bool(arena_name) + ["daq"] * daq
    templates = ["rig.yaml", *(f"{part}_rig.yaml" for part in parts)]
    files = {"rig.yaml": "".join(_filled(template, blanks) for template in templates)}
    for file, part in zip(("protocol.yaml", "light.yaml"), parts, strict=False):
        files[file] = _filled(f"{part}_protocol.yaml", blanks)
    return files


def _arena_blanks(arena_name: str) -> dict[str, str]:
    arena = parse_arena_name(arena_name)
    if arena.generation not in _CONTROLLERS:
        raise InputError(f"rigbus does not drive {arena.generation}; use {driven_generations()}")
    plan_pattern({"shape": "uniform"}, arena)  # refuses an arena whose pixels have no angles
    slot = "    pattern_ID: 1   # its place on the card; after any change, run `rigbus card`\n"
    return {
        "arena": arena_name.strip(),
        "controller": _CONTROLLERS[arena.generation],
        "slot": slot if arena.facts.patterns_by == "slot" else "",
    }


def write_project(folder: Path, files: Mapping[str, str]) -> list[Path]:
    """Write a project's files and the editor's schemas. Raises InputError rather than replace."""
    schemas = {"rig": rig_schema(), "protocol": protocol_schema()}
    texts = {folder / name: text for name, text in files.items()}
    texts |= {folder / f"{n}.schema.json": json.dumps(s, indent=1) for n, s in schemas.items()}
    if taken := [path.name for path in texts if path.exists()]:
        raise InputError(f"{folder} already has {', '.join(taken)}; choose another folder")
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8")
    return list(texts)


def _filled(template: str, blanks: Mapping[str, str]) -> str:
    text = Path(__file__).with_name(template).read_text(encoding="utf-8")
    return Template(text).substitute(blanks)
