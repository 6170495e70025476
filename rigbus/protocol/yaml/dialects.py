"""Telling the dialects apart, and what each means by a duration."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from rigbus.parsing.document import Node
from rigbus.parsing.forms import peek, peek_word
from rigbus.parsing.problems import Problems, refusal
from rigbus.protocol.model import Command, Condition, Display, Wait, walk

_SAY_THE_UNIT = "give --time-unit ms or --time-unit s, or add `time_unit:` to the file"
_SURELY_MS = 1000
_USUALLY_AT_MOST_S = 30
_DOUBTFULLY_LONG_S = 1000
_DOUBTFULLY_SHORT_S = 0.05


class Dialect(NamedTuple):
    """A dialect of YAML protocol: its unit of time, and whether its displays block."""

    name: str
    time_unit: str
    blocking: bool


_DIALECTS = {
    dialect.name: dialect
    for dialect in (
        Dialect("0", "ms", True),
        Dialect("1a", "ms", True),
        Dialect("1b", "s", True),
        Dialect("2", "s", False),
        Dialect("3", "s", False),
    )
}


def identify(document: Node, time_unit: str | None, problems: Problems) -> Dialect:
    """Work out a document's dialect. Raises ProblemsError if it is not a protocol.

    time_unit: the unit that the user stated, if any.
    """
    _refuse_look_alikes(document)
    version = peek(document, "version")
    if version is None:
        return _template(document)
    number = str(version.value).strip().removesuffix(".0")
    if number == "1":
        return _version_1(document, time_unit, problems, version.line)
    if number not in ("2", "3"):
        raise refusal("this `version` is unknown; write 1, 2 or 3, or upgrade rigbus", version.line)
    return _DIALECTS[number]


def _refuse_look_alikes(document: Node) -> None:
    if peek(document, "lab_test"):
        what = "a bench checklist (`lab_test`)"
    elif peek(document, "format_version"):
        what = "a rig or arena file (`format_version`); a rig goes after --rig"
    elif not any(
        peek(document, key) for key in ("block", "conditions", "experiment", "experiment_info")
    ):
        what = "a file with no `experiment_info`, `block` or `experiment`"
    else:
        return
    raise refusal(f"this is not a protocol, but {what}; check the file's name", document.line)


def _template(document: Node) -> Dialect:
    mark = peek(document, "template_version")
    if mark is None:
        raise refusal("the protocol has no 'version'; add `version:` 1, 2 or 3", document.line)
    if any(peek(node, "command_inputs") for node in document.descendants()):
        return _DIALECTS["0"]
    raise refusal(
        "this is a blank form (`template_version`), not a protocol; "
        "fill it in, and write `version: 1` in its place",
        mark.line,
    )


def _version_1(document: Node, time_unit: str | None, problems: Problems, line: int) -> Dialect:
    """Tell version 1's specification (1a, in ms) from its runner as built (1b, in seconds)."""
    plugins = peek(document, "plugins")
    marks = {
        "1a" if peek(plugin, "id") else "1b" for plugin in (plugins.children if plugins else ())
    }
    phases = [peek(document, phase) for phase in ("pretrial", "intertrial", "posttrial")]
    conditions = peek(peek(document, "block"), "conditions")
    owners = [*phases, *(conditions.children if conditions else ())]
    while owners:
        lists = (peek(owner, "commands") for owner in owners)
        commands = [command for found in lists if found for command in found.children]
        marks |= {mark for command in commands if (mark := _mark(command))}
        # A group's leaves may be written either way, so they count only if nothing else does.
        owners = [] if marks else list(commands)
    if len(marks) == 1:
        return _DIALECTS[marks.pop()]
    if time_unit is None:
        time_unit = None if marks else _unit_of_waits(document)
        fault = "mixes the marks of both" if marks else "has no mark of either"
        taken = f", so by their size its durations are read as {time_unit}" if time_unit else ""
        (problems.warn if time_unit else problems.error)(
            f"version 1 counts in ms as specified (1a) and in seconds as built (1b), and this file "
            f"{fault}{taken}; {_SAY_THE_UNIT}",
            line,
        )
    return _DIALECTS["1a" if time_unit == "ms" else "1b"]


def _unit_of_waits(document: Node) -> str | None:
    """The unit that a document's waits suggest; None if they would make sense in either."""
    waits = []
    for node in document.descendants():
        if peek_word(node, "type") == "wait" and (duration := peek(node, "duration")):
            with suppress(ValueError):
                waits.append(float(str(duration.value)))
    is_whole = all(wait.is_integer() for wait in waits)
    if (longest := max(waits, default=0)) >= _SURELY_MS:
        return "ms" if is_whole else None
    return "s" if longest <= _USUALLY_AT_MOST_S or not is_whole else None


def _mark(command: Node) -> str | None:
    kind = peek_word(command, "type")
    if kind in ("combinedcommand", "streamframe") or (not kind and peek(command, "plugin")):
        return "1a"
    return "1b" if kind in ("controller", "plugin") else None


def doubt_the_unit(dialect: Dialect, conditions: Iterable[Condition], problems: Problems) -> None:
    """Report durations that look like the other unit's, in a file whose unit is not stated."""
    commands = [command for condition in conditions for command in walk(condition.commands)]
    display, wait = _longest(commands, Display), _longest(commands, Wait)
    # A long wait beside short displays may be a rest, so it is only doubted.
    longest, line = display if display[0] else wait
    most, most_line = max(display, wait, key=lambda timed: timed[0])
    if dialect.name == "1b" and longest >= _SURELY_MS:
        problems.error(
            f"this dialect (1b) counts in seconds, but a duration of {longest:g} looks like "
            f"milliseconds; {_SAY_THE_UNIT}",
            line,
        )
    elif dialect.time_unit == "s" and most >= _DOUBTFULLY_LONG_S:
        problems.warn(f"{most:g} s is long, and may mean milliseconds; {_SAY_THE_UNIT}", most_line)
    elif dialect.time_unit == "ms" and 0 < longest < _DOUBTFULLY_SHORT_S:
        problems.warn(
            f"{longest * 1000:g} ms is short, and may mean seconds; {_SAY_THE_UNIT}", line
        )


def _longest(commands: Iterable[Command], kind: type[Display | Wait]) -> tuple[float, int | None]:
    timed = ((c.duration_s or 0.0, c.line) for c in commands if isinstance(c, kind))
    return max(timed, key=lambda pair: pair[0], default=(0.0, None))


def doubt_the_blocking(conditions: Iterable[Condition], problems: Problems) -> None:
    """Report a version 2 file that looks written for the other style of blocking.

    Such files come in both styles. Those that do not block wait out each display.
    """
    for condition in conditions:
        for index, display in enumerate(condition.commands):
            if not isinstance(display, Display) or not display.duration_s:
                continue
            rest = condition.commands[index + 1 :]
            waited = sum(command.duration_s for command in rest if isinstance(command, Wait))
            if rest and waited < display.duration_s - 1e-9:
                problems.warn(
                    "this looks written for displays that block, since no waits cover this one; "
                    "if so give --blocking or add `blocking: true`, and if not `blocking: false`",
                    display.line,
                )
                return
