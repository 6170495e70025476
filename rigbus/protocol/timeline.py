"""A condition's commands as cues: a cursor walks the list, and whatever blocks moves it on."""

from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from rigbus.protocol.cues import cues_of, tidy
from rigbus.protocol.model import Call, Command, Group, Wait
from rigbus.protocol.tree import compile_group
from rigbus.protocol.trial import Cue


class Timeline(NamedTuple):
    cues: tuple[Cue, ...]
    duration_s: float


def compile_commands(commands: Sequence[Command], random: Random) -> Timeline:
    """It lasts until the cursor's end, or as long as its longest display that does not block."""
    cues: list[Cue] = []
    cursor = longest = 0.0
    for command in commands:
        if isinstance(command, Wait):
            cursor += command.duration_s
        elif isinstance(command, Group):
            played, duration_s = compile_group(command, random, cursor)
            cues += played
            cursor += duration_s
        else:
            assert isinstance(command, Call), "displays become calls when a protocol is assembled"
            cues += cues_of(command, cursor, random)
            longest = max(longest, command.duration_s)
            if command.blocks:
                cursor += command.duration_s
    return Timeline(tuple(cues), tidy(max(cursor, longest)))
