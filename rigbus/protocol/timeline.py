"""A condition's commands as cues: a cursor walks the list, and whatever blocks moves it on."""

from collections.abc import Sequence
from operator import attrgetter
from random import Random
from typing import NamedTuple

from rigbus.protocol.cues import cues_of, tidy
from rigbus.protocol.model import Call, Command
from rigbus.protocol.tree import play
from rigbus.protocol.trial import Cue


class Timeline(NamedTuple):
    cues: tuple[Cue, ...]
    duration_s: float


def compile_commands(commands: Sequence[Command], random: Random) -> Timeline:
    """It lasts until the cursor's end, or as long as its longest display that does not block."""
    stimuli, cursor = play(commands, random)
    cues = [cue for onset_s, call in stimuli for cue in cues_of(call, onset_s, random)]
    # Sorting is stable, so the `then` of one stimulus precedes an onset at the same moment.
    cues.sort(key=attrgetter("offset_s"))
    longest = max((call.duration_s for call in commands if isinstance(call, Call)), default=0.0)
    return Timeline(tuple(cues), tidy(max(cursor, longest)))
