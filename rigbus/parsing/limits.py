"""The limits on a YAML file's shape, tested before anything is built from it."""

from collections.abc import Iterable
from typing import Any

import yaml

from rigbus.parsing.problems import refusal

MAX_DEPTH = 64
MAX_VALUES = 500_000
"""Keys and values, counting each alias as all that it stands for."""
_CHARACTERS_A_VALUE = 100  # a long text counts as many, or its aliases would cost without limit

TOO_DEEP = f"nesting is past the limit of {MAX_DEPTH} levels; flatten it"
_TOO_MANY = (
    f"with its aliases expanded, the file is past the limit of {MAX_VALUES:,} values; "
    "repeat with `repetitions` or a group's `count` instead"
)
_STARTS = (yaml.MappingStartEvent, yaml.SequenceStartEvent)
_ENDS = (yaml.MappingEndEvent, yaml.SequenceEndEvent)


def check_limits(events: Iterable[Any]) -> None:
    """Check a YAML file's depth and size, from its parser's events.

    Raises ProblemsError at the first event that is past a limit.
    """
    values = 0
    deepest = 0  # the level reached so far inside the innermost open list or map
    opened: list[tuple[str | None, int, int]] = []
    anchored: dict[str | None, tuple[int, int]] = {}
    for event in events:
        kind = type(event)
        if kind is yaml.ScalarEvent:
            size = 1 + len(event.value) // _CHARACTERS_A_VALUE
            values += size
            if event.anchor:
                anchored[event.anchor] = (size, 0)
        elif kind in _STARTS:
            opened.append((event.anchor, values, deepest))
            values, deepest = values + 1, len(opened)
        elif kind in _ENDS:
            anchor, values_before, deepest_before = opened.pop()
            anchored[anchor] = (values - values_before, deepest - len(opened))
            deepest = max(deepest, deepest_before)
        elif kind is yaml.AliasEvent:
            size, height = anchored.get(event.anchor, (1, 0))
            values, deepest = values + size, max(deepest, len(opened) + height)
        if deepest > MAX_DEPTH or values > MAX_VALUES:
            raise refusal(TOO_DEEP if deepest > MAX_DEPTH else _TOO_MANY, event.start_mark.line + 1)
