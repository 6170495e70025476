"""Compiles a condition's commands, or a stimulus tree, to cues.

A cursor walks the list, and whatever blocks moves it on. Every onset is worked out from the
trial's start, so devices cannot drift apart. The work is linear in the number of leaves played.
A tree must have passed `tree_checks` first.
"""

from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from random import Random
from typing import Any, NamedTuple

from rigbus.protocol import draws, oddball
from rigbus.protocol.model import Call, Command, Group, Wait, is_waveform, walk
from rigbus.protocol.trial import Cue


def tidy(seconds: float) -> float:
    """Round a time to the nanosecond, so that 0.1 + 0.2 and 0.3 are one moment."""
    return round(seconds, 9)


def cues_of(call: Call, offset_s: float, random: Random) -> list[Cue]:
    """The call's cue, and that of its `then`."""
    params = call.params
    if call.random_frames:
        frame = call.first_frame + draws.below(call.random_frames, random)
        params = {**params, "frame_index": frame}
    if is_waveform(call):
        params = _seeded(params, random)
    cues = [Cue(call.device, call.command, params, tidy(offset_s), call.duration_s, call.line)]
    if call.then is not None:
        end_s = tidy(offset_s + call.duration_s)
        cues.append(Cue(call.device, call.then, {}, end_s, 0, call.line, call.duration_s))
    return cues


def _seeded(waveform: Mapping[str, Any], random: Random) -> Mapping[str, Any]:
    """Give noise that has no seed of its own one that follows from the run's."""
    if waveform.get("shape") == "sum":
        return {**waveform, "parts": [_seeded(part, random) for part in waveform.get("parts", ())]}
    if waveform.get("shape") == "noise" and "seed" not in waveform:
        return {**waveform, "seed": draws.below(1 << 48, random)}
    return waveform


class Stimulus(NamedTuple):
    """One playing of a call, with its onset."""

    onset_s: float
    call: Call


def play(commands: Iterable[Command], random: Random) -> tuple[list[Stimulus], float]:
    """The stimuli of a list of commands in order of onset, and how far they move the cursor."""
    player, cursor = _Player(random), 0.0
    for command in commands:
        end_s = player.enter(command, cursor)
        if not isinstance(command, Call) or command.blocks:
            cursor = end_s
    return sorted(player.stimuli, key=attrgetter("onset_s")), cursor


def device_sequences(commands: Sequence[Command], random: Random) -> dict[str, dict[str, Any]]:
    """What each device is to do in one trial, as plain data.

    params: its stimuli, one for each leaf, as written.
    sequence: indices into those, from 1, as played.
    delay: seconds to each onset from the end of its previous stimulus, or the trial's start.
    """
    devices: dict[str, dict[str, Any]] = {}
    index_of: dict[int, int] = {}
    for call in walk(commands):
        if isinstance(call, Call) and id(call) not in index_of:
            device = devices.setdefault(call.device, {"params": [], "sequence": [], "delay": []})
            device["params"].append(_as_data(call))
            index_of[id(call)] = len(device["params"])
    idle_since = dict.fromkeys(devices, 0.0)
    for onset_s, call in play(commands, random)[0]:
        devices[call.device]["sequence"].append(index_of[id(call)])
        devices[call.device]["delay"].append(tidy(onset_s - idle_since[call.device]))
        idle_since[call.device] = tidy(onset_s + call.duration_s)
    return devices


def _as_data(call: Call) -> dict[str, Any]:
    return {
        "command": call.command,
        "params": dict(call.params),
        "duration_s": call.duration_s,
        "then": call.then,
    }


class _Player:
    """Walks a stimulus tree, and collects the onset of each call."""

    def __init__(self, random: Random) -> None:
        self.random = random
        self.stimuli: list[Stimulus] = []

    def enter(self, node: Command, time_s: float) -> float:
        """Play a node from `time_s`, and return when it ends."""
        if isinstance(node, Group):
            return self._enter_group(node, time_s)
        if isinstance(node, Call):
            self.stimuli.append(Stimulus(time_s, node))
        else:
            assert isinstance(node, Wait), "displays become calls when a protocol is assembled"
        return tidy(time_s + node.duration_s)

    def _enter_group(self, group: Group, time_s: float) -> float:
        gap_s = group.start_delay_s
        for children in self._passes(group):
            time_s = tidy(time_s + gap_s) if gap_s else time_s
            gap_s = group.repeat_delay_s
            if group.play == "simultaneous":
                time_s = max((self.enter(child, time_s) for child in children), default=time_s)
            else:
                for child in children:
                    time_s = self.enter(child, time_s)
        return time_s

    def _passes(self, group: Group) -> list[Sequence[Command]]:
        if group.oddball is None:
            return [group.commands] * group.count
        order = oddball.draw(group.oddball, group.count, len(group.commands) - 1, self.random)
        return [(group.commands[child],) for child in order]


class Timeline(NamedTuple):
    """A trial's cues in order of time, and its length."""

    cues: tuple[Cue, ...]
    duration_s: float


def compile_commands(commands: Sequence[Command], random: Random) -> Timeline:
    """Turn a trial's commands into its timeline.

    It lasts until the cursor's end, or as long as its longest display that does not block.
    """
    stimuli, cursor = play(commands, random)
    cues = [cue for onset_s, call in stimuli for cue in cues_of(call, onset_s, random)]
    # Sorting is stable, so the `then` of one stimulus precedes an onset at the same moment.
    cues.sort(key=attrgetter("offset_s"))
    longest = max((call.duration_s for call in commands if isinstance(call, Call)), default=0.0)
    return Timeline(tuple(cues), tidy(max(cursor, longest)))
