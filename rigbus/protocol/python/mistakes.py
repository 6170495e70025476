"""Slips in a protocol's class that would otherwise pass unseen, or show only in mid-run."""

import difflib
import inspect
from collections.abc import Iterator
from typing import Any

from rigbus.errors import Problem
from rigbus.protocol.python.api import Protocol

_OURS = {name: member for name, member in vars(Protocol).items() if not name.startswith("_")}
_REQUIRED = ("should_continue", "trial")
_ALIKE = 0.8


def mistakes(protocol: type[Protocol], parameters: list[str], origin: str) -> Iterator[Problem]:
    members = {name: getattr(protocol, name) for name in dir(protocol) if name[0] != "_"}
    unused = [name for name, ours in _OURS.items() if members[name] is ours]
    for name in _REQUIRED:
        if name in unused:
            yield Problem("error", f"{protocol.__name__} has no method `{name}`; add it", origin)
    if protocol.__init__ is not Protocol.__init__:
        message = f"{protocol.__name__} cannot have `__init__`; use `default_state`"
        yield Problem("error", message, origin)
    for name, member in members.items():
        if inspect.isfunction(ours := _OURS.get(name)):
            arguments = list(inspect.signature(ours).parameters)
            if not _can_be_called(protocol, name, arguments):
                message = f"rigbus cannot call this; write `def {name}({', '.join(arguments)}):`"
                yield Problem("error", message, *_place(member, origin))
        elif name not in _OURS and name not in parameters:
            alike = [each for each in unused if callable(_OURS[each]) == callable(member)]
            for meant in difflib.get_close_matches(name, alike, 1, _ALIKE):
                message = f"rigbus makes no use of `{name}`; did you mean `{meant}`?"
                yield Problem("warning", message, *_place(member, origin))


def _can_be_called(protocol: type[Protocol], name: str, arguments: list[str]) -> bool:
    method = getattr(object.__new__(protocol), name)
    try:
        inspect.signature(method).bind(*arguments[1:])
    except TypeError:
        return False
    return not inspect.iscoroutinefunction(method)


def _place(member: Any, origin: str) -> tuple[str, int | None]:
    code = getattr(member, "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else (origin, None)
