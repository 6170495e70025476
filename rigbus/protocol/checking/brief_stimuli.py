"""Warning of stimuli that are ended as soon as they begin, in one trial or by the next."""

import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from random import Random

from rigbus.parsing.problems import Problems
from rigbus.protocol.checking.calls import LAB_NAMES, Calls
from rigbus.protocol.model import (
    SHOW,
    Block,
    Call,
    Command,
    Condition,
    Group,
    ProtocolModel,
    Step,
    walk,
)
from rigbus.protocol.timeline import compile_commands
from rigbus.protocol.trial import Cue
from rigbus.service_names import ARENA
from rigbus.v1.description_pb2 import CommandInfo

_INSTANT_S = 0.0005
# A display that states a length is also too brief below both of these.
_BRIEF_S, _BRIEF_SHARE = 0.02, 0.1
_MOST_AT_ONCE = 50  # keeps the work linear in the number of cues
_MOST_PASSES = 100
_LIGHTS_ARENA = (SHOW, "all_on")
_CHANGES_ARENA = (*_LIGHTS_ARENA, "all_off", "stop_display", "reset_display")
_OPPOSITES = {"on": "off", "start": "stop", "open": "close", "light": "dark"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


@dataclass(frozen=True)
class _Edges:
    """The cues of a condition that lie next to its neighbours'."""

    first: list[Cue]
    last: list[Cue]
    """The stimuli that have only just begun when it ends."""
    duration_s: float


class BriefStimuli:
    """Finds the stimuli of a protocol that would last next to no time."""

    def __init__(self, model: ProtocolModel, calls: Calls, problems: Problems) -> None:
        self._model, self._calls, self._problems = model, calls, problems

    def check(self, library: Mapping[str, Condition]) -> None:
        """Check conditions that have been resolved, each by itself and with what follows it."""
        order = self._model.order
        repeated = {name for entry in order if isinstance(entry, Block) for name in entry.trials}
        repeated |= {s.condition for s in order if isinstance(s, Step) and s.phase == "block"}
        edges = {name: self._within(each, name in repeated) for name, each in library.items()}
        for earlier, later in _neighbours(order):
            for before in (edges[name] for name in earlier if name in edges):
                for cue in before.last:
                    self._check_next(cue, before.duration_s - cue.offset_s, later, edges)

    def _within(self, condition: Condition, is_trial: bool) -> _Edges:
        calls = (call for call in walk(condition.commands) if isinstance(call, Call))
        reported = {(c.line, c.command, c.then) for c in calls if self._lacks_duration(c)}
        cues, duration_s = compile_commands([*map(_shortened, condition.commands)], Random(0))
        first: list[Cue] = []
        begun: dict[str, list[Cue]] = {}
        time_is_known = True
        for cue in cues:
            kept = []
            for earlier in begun.get(cue.device, ()):
                if not _is_brief(earlier, cue.offset_s - earlier.offset_s):
                    continue
                if self._ends(cue, earlier, may_set_up=not is_trial):
                    if (earlier.line, earlier.command, cue.command) not in reported:
                        self._warn(earlier, _cause(cue))
                elif (earlier.command, earlier.line) != (cue.command, cue.line):
                    kept.append(earlier)
            begun[cue.device] = kept[-_MOST_AT_ONCE:]
            if time_is_known and cue.offset_s < _BRIEF_S and len(first) < _MOST_AT_ONCE:
                first.append(cue)
            if self._calls.takes_time(cue.device, cue.command):
                begun, time_is_known = {}, False
            elif cue.device != ARENA or cue.command in _LIGHTS_ARENA:
                begun[cue.device].append(cue)
        last = [c for each in begun.values() for c in each if _is_brief(c, duration_s - c.offset_s)]
        return _Edges(first, [] if condition.awaits_operator else last, duration_s)

    def _lacks_duration(self, call: Call) -> bool:
        """Report a call whose `then` follows at once, and say whether this is one."""
        is_brief = call.then and call.duration_s < _INSTANT_S
        if not is_brief or self._calls.takes_time(call.device, call.command):
            return False
        self._problems.warn(
            f"'{call.command}' on '{call.device}' would last next to no time, since "
            f"'{call.then}' follows at once; give it a `duration`",
            call.line,
        )
        return True

    def _check_next(
        self, cue: Cue, lasted_s: float, names: Sequence[str], edges: Mapping[str, _Edges]
    ) -> None:
        if not names and cue.duration_s and cue.command == SHOW:
            self._warn(cue, "the run ends")
        for name in names:
            for later in edges[name].first if name in edges else ():
                is_brief = later.device == cue.device and _is_brief(cue, lasted_s + later.offset_s)
                if is_brief and self._ends(later, cue, may_set_up=True):
                    self._warn(cue, f"{_cause(later)} in the next trial")
                    return

    def _ends(self, later: Cue, earlier: Cue, *, may_set_up: bool) -> bool:
        """Whether a cue ends the stimulus that an earlier one began on the same device.

        may_set_up: a call with a value may only be setting the device up.
        """
        if later.device == ARENA:
            return later.command in _CHANGES_ARENA
        begins = self._calls.info(earlier.device, earlier.command)
        ends = self._calls.info(later.device, later.command)
        if begins is None or ends is None or begins.setup or _switches_off(earlier, begins):
            return False
        if _opposite(begins.name) == _words(ends.name):
            return True
        if begins.barrier:  # such as a camera's preview, which is no stimulus
            return False
        if begins.name == ends.name:
            return _is_zero(later, ends) and _others(earlier, begins) == _others(later, ends)
        if begins.setting:
            return _switches_off(later, ends) and begins.setting.startswith(f"{ends.setting}/")
        return ends.resets and not (may_set_up and earlier.params)

    def _warn(self, cue: Cue, cause: str) -> None:
        subject, remedy = _named(cue), "add a wait after it"
        if cue.device != ARENA:
            subject += f" on '{cue.device}'"
            if cue.params:
                remedy += ", or list it in a serial device's `setup` if it is no stimulus"
        elif cue.command == SHOW:
            subject = "this display"
            if not cue.duration_s:
                remedy = "give it a duration, or add a wait after it"
            elif not self._model.blocking:
                remedy = (
                    f"in version {self._model.dialect} a display does not wait, so add a wait of "
                    "its length after it, or `blocking: true`"
                )
        self._problems.warn(
            f"{subject} would last next to no time, since {cause}; {remedy}", cue.line
        )


def _shortened(command: Command) -> Command:
    """A tree without the passes that show nothing new. Branches in parallel must keep theirs."""
    if not isinstance(command, Group) or command.play == "oddball":
        return command
    if command.play == "sequential":
        command = replace(command, commands=tuple(map(_shortened, command.commands)))
    return replace(command, count=min(command.count, _MOST_PASSES))


def _neighbours(order: Sequence[Step | Block]) -> Iterator[tuple[Sequence[str], Sequence[str]]]:
    """Pairs of lists, such that any condition of the first may be followed by any of the second.

    The second is empty at the end of the run.
    """
    previous: Sequence[str] = ()
    for entry in order:
        if isinstance(entry, Step):
            yield previous, (entry.condition,)
            previous = (entry.condition,)
            continue
        trials = entry.trials
        yield previous, trials if entry.shuffle else trials[:1]
        previous = trials if entry.shuffle else trials[-1:]
        if len(trials) * entry.repetitions < 2:
            continue
        if entry.intertrial is not None:
            yield trials, (entry.intertrial,)
            yield (entry.intertrial,), trials
        elif entry.shuffle:
            yield trials, trials
        else:
            following = (*trials[1:], *trials[: entry.repetitions > 1])
            yield from (((a,), (b,)) for a, b in zip(trials, following, strict=False))
    yield previous, ()


def _is_brief(cue: Cue, span_s: float) -> bool:
    return span_s < max(_INSTANT_S, min(_BRIEF_S, _BRIEF_SHARE * cue.duration_s))


def _cause(cue: Cue) -> str:
    place = f" (line {cue.line})" if cue.line else ""
    return f"{_named(cue)}{place} follows at once"


def _named(cue: Cue) -> str:
    if cue.device != ARENA:
        return f"'{cue.command}'"
    return "a display" if cue.command == SHOW else LAB_NAMES.get(cue.command, cue.command)


@functools.lru_cache(maxsize=1024)
def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name)]


def _opposite(name: str) -> list[str] | None:
    """The words of the command that undoes this one, if its name tells."""
    opposite = [_OPPOSITES.get(word, word) for word in _words(name)]
    return None if opposite == _words(name) else opposite


def _switches_off(cue: Cue, info: CommandInfo) -> bool:
    return info.resets or _is_zero(cue, info) or bool({*_words(info.name)} & {*_OPPOSITES.values()})


def _is_zero(cue: Cue, info: CommandInfo) -> bool:
    """Whether a call's first parameter, which is taken for its strength, is 0."""
    return bool(info.parameters) and cue.params.get(info.parameters[0].name) == 0


def _others(cue: Cue, info: CommandInfo) -> list[object]:
    return [cue.params.get(parameter.name) for parameter in info.parameters[1:]]
