"""What can be wrong with a stimulus tree. A tree that passes is sound for every seed."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from random import Random

from rigbus.errors import Problem
from rigbus.protocol import oddball
from rigbus.protocol.model import Call, Command, Group, Wait, is_waveform, walk
from rigbus.protocol.timeline import Stimulus, play, tidy

MAX_DEPTH = 32
MAX_LEAVES = 1_000_000
"""Counting every repeat."""

_RESERVED = "a random oddball"
"""As a call's command, it stands for whatever that oddball may play on the call's device."""


def check_group(group: Group, is_barrier: Callable[[Call], bool]) -> list[Problem]:
    """The errors of a tree, each with its line but no file."""
    if faults := list(_shape_faults(group, depth=1)):
        return faults
    if (leaves := count_leaves(group)) > MAX_LEAVES:
        remedy = "lower its counts, or spread it over several trials"
        return [_fault(group, f"it plays {leaves:,} leaves, more than {MAX_LEAVES:,}; {remedy}")]
    sharing: list[tuple[Group, str]] = []
    _devices_under(group, sharing)
    loose = (problem for each in sharing for problem in _loose_lengths(*each))
    return [*_barriers(group, is_barrier), *loose, *(_overlaps(group) if sharing else ())]


def count_leaves(node: Command) -> int:
    """How many leaves a tree plays, waits included."""
    if not isinstance(node, Group):
        return 1
    counts = [count_leaves(child) for child in node.commands]
    if node.oddball is None:
        return node.count * sum(counts)
    turns = oddball.turns(node.oddball, node.count, len(counts) - 1)
    return sum(turn * count for turn, count in zip(turns, counts, strict=True))


def _fault(group: Group, message: str) -> Problem:
    name = f" '{group.name}'" if group.name else ""
    return Problem("error", f"{group.play} group{name}: {message}", line=group.line)


def _shape_faults(group: Group, depth: int) -> Iterator[Problem]:
    if depth > MAX_DEPTH:
        yield _fault(group, f"groups are nested more than {MAX_DEPTH} deep; flatten the tree")
        return
    if message := _shape_fault(group):
        yield _fault(group, message)
    for child in group.commands:
        if isinstance(child, Group):
            yield from _shape_faults(child, depth + 1)


def _shape_fault(group: Group) -> str | None:
    if not group.commands:
        return "it is empty; give it commands, or remove it"
    if not 1 <= group.count <= MAX_LEAVES:
        return f"`count` must be from 1 to {MAX_LEAVES:,}, not {group.count:,}"
    if min(group.start_delay_s, group.repeat_delay_s) < 0:
        return "a delay cannot be negative; make it 0 or more"
    if (group.play == "oddball") != (group.oddball is not None):
        return "`play: oddball` and `oddball: {fraction: ...}` go together; give both or neither"
    if group.oddball:
        return oddball.fault(group.oddball, group.count, len(group.commands) - 1)
    return None


def _barriers(group: Group, is_barrier: Callable[[Call], bool]) -> Iterator[Problem]:
    if group.play == "sequential":
        for child in group.commands:
            if isinstance(child, Group):
                yield from _barriers(child, is_barrier)
        return
    for call in walk(group.commands):
        if isinstance(call, Call) and is_barrier(call):
            message = (
                f"the length of '{call.command}' on '{call.device}' cannot be known, and this "
                "group needs it; move the call out of the group, or mark its method "
                "`@command(barrier=False)` if it returns at once"
            )
            yield replace(_fault(group, message), line=call.line or group.line)


def _held_by(call: Call) -> str:
    """What a call keeps busy: its device, or for a waveform only its output."""
    if not is_waveform(call):
        return call.device
    return f"{call.device}/{call.params['output']}".lstrip("/")


def _devices_under(node: Command, sharing: list[tuple[Group, str]]) -> set[str]:
    """The devices that a node holds for a time.

    Each simultaneous group whose branches share one
    is added to `sharing`, since only there can stimuli overlap.
    """
    if not isinstance(node, Group):
        if isinstance(node, Call) and (node.duration_s or node.bindings):
            return {_held_by(node)}
        return set()
    devices, shared = set[str](), set[str]()
    for child in node.commands:
        held = _devices_under(child, sharing)
        shared |= devices & held
        devices |= held
    if shared and node.play == "simultaneous":
        sharing.append((node, min(shared)))
    return devices


def _loose_lengths(group: Group, device: str) -> Iterator[Problem]:
    """The errors for durations that can vary, in a group whose branches share a device.

    Such branches are clear of each other only at the lengths checked.
    """
    leaves = (node for node in walk(group.commands) if not isinstance(node, Group))
    if timer := next((b for leaf in leaves for b in leaf.bindings if not b.path), None):
        yield _fault(
            group,
            f"its branches share '{device}', so the control '{timer.control}' could make them "
            "overlap; give the durations here fixed values",
        )


def _overlaps(root: Command) -> Iterator[Problem]:
    """The errors for stimuli that overlap, at most one for each device.

    Commands without a duration overlap nothing.
    """
    alternatives: list[Command] = []
    stimuli, _ = play([_with_reservations(root, alternatives)], Random(0))
    latest: dict[str, Stimulus] = {}
    problems: dict[str, Problem] = {}
    for stimulus in (stimulus for stimulus in stimuli if stimulus.call.duration_s):
        device = _held_by(stimulus.call)
        earlier = latest.get(device)
        if earlier and device not in problems and stimulus.onset_s < _end_s(earlier):
            problems[device] = _overlap(earlier, stimulus)
        latest[device] = stimulus
    yield from problems.values()
    for alternative in alternatives:
        yield from _overlaps(alternative)


def _with_reservations(node: Command, alternatives: list[Command]) -> Command:
    """The tree with each random oddball holding all its devices from its first slot to its last.

    The children of those oddballs are added to `alternatives`.
    """
    if not isinstance(node, Group):
        return node
    if not (node.oddball and oddball.is_random(node.oddball)):
        children = tuple(_with_reservations(child, alternatives) for child in node.commands)
        return replace(node, commands=children)
    alternatives += node.commands
    stimuli, length_s = play([replace(node, start_delay_s=0)], Random(0))
    devices = sorted({_held_by(each.call) for each in stimuli if each.call.duration_s})
    holds = (Call(device, _RESERVED, duration_s=length_s, line=node.line) for device in devices)
    return Group((Wait(length_s), *holds), "simultaneous", start_delay_s=node.start_delay_s)


def _end_s(stimulus: Stimulus) -> float:
    return tidy(stimulus.onset_s + stimulus.call.duration_s)


def _overlap(first: Stimulus, second: Stimulus) -> Problem:
    message = (
        f"two stimuli overlap on '{_held_by(first.call)}': {_describe(first)} and "
        f"{_describe(second)}; play them in sequence, or give one a start delay"
    )
    return Problem("error", message, line=second.call.line)


def _describe(stimulus: Stimulus) -> str:
    call = stimulus.call
    what = call.command if call.command == _RESERVED else f"'{call.command}'"
    place = f"line {call.line}, " if call.line else ""
    return f"{what} ({place}{stimulus.onset_s:g} to {_end_s(stimulus):g} s)"
