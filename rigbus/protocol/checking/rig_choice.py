"""Which rig a protocol runs on: the one given, the one it names, or one made from its arena."""

from dataclasses import replace
from pathlib import Path

from rigbus.arena.generations import (
    DEFAULT_GENERATION,
    GENERATIONS,
    GenerationFacts,
    generation_with_param,
)
from rigbus.arena.geometry import Arena
from rigbus.errors import InputError
from rigbus.parsing.finder import Finder, last_part
from rigbus.parsing.problems import Problems
from rigbus.protocol.checking.inputs import Inputs
from rigbus.protocol.model import Call, Command, Display, ProtocolModel, walk
from rigbus.rig.model import Rig
from rigbus.rig.reader import RigFile, examine_rig, loopback_rig
from rigbus.rig.reader_arena import ARENA_NAME, parse_arena_name

GIVE_A_RIG = "give --rig, with a file that `rigbus init DIR --from HARDWARE` can make"


def given_rig(rig: Path | Rig, problems: Problems) -> RigFile | None:
    """Examine the rig that the user gave; None if it is too faulty, which has been reported."""
    if not isinstance(rig, Rig):
        return examine_rig(problems.about(Path(rig)))
    # Its problems were its reader's to report; only its arena's file and its lines are wanted.
    on_disk = examine_rig(Problems(rig.path)) if rig.path else None
    return replace(on_disk, rig=rig) if on_disk else RigFile(rig, None, {})


def named_rig(model: ProtocolModel, stand_ins: Inputs | None, problems: Problems) -> RigFile | None:
    """Examine the rig that a protocol names. With `stand_ins`, a missing file is replaced."""
    if model.rig is None and model.arena is not None:
        return RigFile(loopback_rig(model.arena), None, {})
    if model.needs_given_rig:
        problems.warn(
            f"its targets were not checked, and it cannot run without a rig; {GIVE_A_RIG}"
        )
        return None
    with problems.catching(model.rig_line):
        if model.rig is None:
            key = "arena" if model.dialect == "python" else "arena_info"
            raise InputError(f"the protocol has no usable `rig` or `{key}`; add one, or give --rig")
        found = Finder(model.path.parent).file(model.rig, ".yaml")
        if found and found.searched:
            message = f"'{model.rig}' is not there, so {found.path} was taken; mend the path"
            problems.warn(message, model.rig_line)
        if found:
            return examine_rig(problems.about(found.path))
        if stand_ins is None:
            raise InputError(
                f"the rig file '{model.rig}' was not found; mend the path, or give --rig"
            )
        arena = likely_arena(model)
        stand_ins.note_stand_in(f"rig {model.rig} (as {arena})")
        return RigFile(loopback_rig(arena), None, {})
    return None


def likely_arena(model: ProtocolModel) -> Arena:
    """Guess the arena of a protocol whose rig is not to be had."""
    if model.arena:
        return model.arena
    if named := ARENA_NAME.search(last_part(model.rig or "")):
        try:
            return parse_arena_name(named[0])
        except InputError:
            pass
    commands = walk(c for condition in model.conditions.values() for c in condition.commands)
    row = next(filter(None, map(_generation_needed, commands)), GENERATIONS[DEFAULT_GENERATION])
    return Arena(row.name, *row.usual_panels)


def _generation_needed(command: Command) -> GenerationFacts | None:
    """The generation that a command is particular to, if any."""
    if isinstance(command, Call):
        return next((row for row in GENERATIONS.values() if command.command in row.commands), None)
    if not isinstance(command, Display):
        return None
    # An offset is no sign, since every generation takes one of 0.
    used = [name for name in command.params if name != "offset"]
    used += ["function"] if command.function or command.ao_functions else []
    return next(filter(None, map(generation_with_param, used)), None)


def compare_arenas(model: ProtocolModel, actual: Arena | None, problems: Problems) -> None:
    written = model.arena
    if written is None:
        return
    if actual is None:
        message = f"the protocol is written for a {written} arena, but the rig has none"
        problems.warn(f"{message}; remove the arena here, or choose another rig", model.arena_line)
        return
    message = f"the protocol is written for a {written} arena, but the rig has a {actual}"
    if (
        written.facts.panel_pixels != actual.facts.panel_pixels
        or written.rows != actual.rows
        or written.installed not in (actual.installed, actual.columns)
    ):
        problems.error(f"{message}; mend one of them, or choose another rig", model.arena_line)
    elif written.generation != actual.generation and model.dialect not in ("0", "g4p"):
        problems.warn(f"{message}, which is what counts; mend `generation`", model.arena_line)
