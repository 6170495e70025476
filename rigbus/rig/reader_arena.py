"""The three ways to give an arena: a bare name, a file, or its keys in place."""

import re
from dataclasses import replace
from pathlib import Path

from rigbus.arena.generations import GENERATIONS, generation_named
from rigbus.arena.geometry import Arena
from rigbus.errors import InputError
from rigbus.parsing.document import read_document
from rigbus.parsing.finder import Finder, last_part
from rigbus.parsing.forms import Fields, Form, Key, ListOf
from rigbus.parsing.problems import Problems
from rigbus.parsing.scalars import NUMBER, UNREAD, Choice, Number

MAX_ROWS, MAX_COLUMNS = 12, 24

_SHORT_NAMES = {row.short_name: row.name for row in GENERATIONS.values()}

NAMING = {
    "format_version": Key(UNREAD, 'The version of the file\'s format: "1.0".', inert=True),
    "name": Key(UNREAD, inert=True),
    "description": Key(UNREAD, inert=True),
}
ARENA_FORM = Form(
    "arena",
    {
        "generation": Key(Choice(*GENERATIONS, **_SHORT_NAMES), "Of the panels.", required=True),
        "num_rows": Key(Number(1, MAX_ROWS, whole=True), "Panel rows.", required=True),
        "num_cols": Key(
            Number(1, MAX_COLUMNS, whole=True), "Panel columns in the full circle.", required=True
        ),
        "columns_installed": Key(
            ListOf(Number(0, whole=True), "column", filled=True),
            "Column numbers from 0. By default, all.",
            also=("panels_installed",),
        ),
        "orientation": Key(Choice("normal", "inverted")),
        "column_order": Key(Choice("cw", "ccw"), "Seen from above."),
        "angle_offset_deg": Key(NUMBER, "Anticlockwise. At 0, column 0 begins behind the fly."),
    },
)
_FILE_FORM = Form("arena file", {**NAMING, "arena": Key(ARENA_FORM, required=True)})

_ANY_GENERATION = "|".join(map(re.escape, {**GENERATIONS, **_SHORT_NAMES}))
ARENA_NAME = re.compile(rf"({_ANY_GENERATION})_(\d\d?)x(?:(\d\d?)of)?(\d\d?)", re.IGNORECASE)
_WHOLE_NAME = re.compile(rf"{ARENA_NAME.pattern}(?:_(cw|ccw|full))?", re.IGNORECASE)


def parse_arena_name(name: str) -> Arena:
    """The arena that a name such as G4_4x12, G41_2x12 or G6_2x8of10 stands for."""
    match = _WHOLE_NAME.fullmatch(name.strip())
    if not (match and (facts := generation_named(match[1]))):
        raise InputError(f"'{name}' is not an arena; write it like G4_4x12, G41_2x12 or G6_2x8of10")
    rows, columns = int(match[2]), int(match[4])
    installed = int(match[3] or columns)
    if not (1 <= rows <= MAX_ROWS and 1 <= installed <= columns <= MAX_COLUMNS):
        raise InputError(
            f"'{name}' is not an arena; give 1 to {MAX_ROWS} rows and 1 to {MAX_COLUMNS} columns"
        )
    first = (columns - installed) // 2 if (installed, columns) in facts.centred_arcs else 0
    arena = Arena(
        facts.name,
        rows,
        columns,
        tuple(range(first, first + installed)) if installed < columns else None,
        column_order="ccw" if name.strip().lower().endswith("_ccw") else "cw",
    )
    return _centred(arena)


def _centred(arena: Arena) -> Arena:
    """An arena turned so that its installed columns are in front of the fly, as the labs' are."""
    columns = arena.columns_installed or range(arena.columns)
    turn = (min(columns) + max(columns) + 1 - arena.columns) * (
        1 if arena.column_order == "cw" else -1
    )
    return replace(arena, angle_offset_deg=turn * 180 / arena.columns)


def arena_of(fields: Fields, problems: Problems) -> Arena | None:
    """The arena that ARENA_FORM's keys give; None if they are faulty, which has been reported."""
    if not fields.keys() >= {"generation", "num_rows", "num_cols"}:
        return None
    installed = tuple(fields.get("columns_installed", ()))
    if len(set(installed)) < len(installed) or max(installed, default=0) >= fields["num_cols"]:
        problems.error(
            f"'columns_installed' must hold different numbers from 0 to {fields['num_cols'] - 1}",
            fields.line_of("columns_installed"),
        )
        return None
    arena = Arena(
        fields["generation"],
        fields["num_rows"],
        fields["num_cols"],
        installed or None,
        **fields.pick("orientation", "column_order", "angle_offset_deg"),
    )
    return arena if "angle_offset_deg" in fields else _centred(arena)


def find_arena(written: str, line: int, problems: Problems) -> tuple[Arena | None, Path | None]:
    """The arena that a rig file names, and its file if it has one. Raises InputError."""
    if not re.search(r"[/\\]|\.ya?ml$", written, re.IGNORECASE):
        return parse_arena_name(written), None
    finder = Finder(problems.path.parent)
    found = finder.file(written, ".yaml") or finder.file(f"/configs/arenas/{last_part(written)}")
    if found is None:
        raise InputError(
            f"the arena file '{written}' was not found; mend the path, or give a name like G4_4x12"
        )
    if found.searched:
        problems.warn(f"'{written}' is not there, so {found.path} was taken; mend the path", line)
    return _read_arena_file(problems.about(found.path)), found.path


def _read_arena_file(problems: Problems) -> Arena | None:
    with problems.catching():
        fields = _FILE_FORM.read_file(read_document(problems), problems)
        if "arena" in fields:
            return arena_of(fields["arena"], problems)
    return None
