"""A YAML file as a tree of text that knows its lines.

No scalar is interpreted here. What `off`, `0011` or `2026-07-10` means depends on the key it
stands under, which `forms` knows and a YAML loader does not.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import yaml

from rigbus.parsing.decoding import read_text
from rigbus.parsing.limits import TOO_DEEP, check_limits
from rigbus.parsing.problems import Problems, refusal

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_STANDARD_TAG = re.compile(r"!|tag:yaml.org,2002:(str|int|float|bool|null|timestamp|map|seq)")


@dataclass(eq=False, slots=True)
class Node:
    """A YAML scalar, list or map, with its line in the file."""

    value: "str | list[Node] | dict[str, Node]"
    line: int
    """For a map's value, the line of its key."""
    plain: bool = False
    """Whether it is a scalar without quotes."""
    anchor: tuple[str, int] | None = None
    """Shared by an anchored value and its aliases. The number tells reused names apart."""

    @property
    def is_null(self) -> bool:
        return self.plain and self.value in _NULLS

    @property
    def children(self) -> "list[Node]":
        if isinstance(self.value, str):
            return []
        return self.value if isinstance(self.value, list) else list(self.value.values())

    def descendants(self) -> "Iterator[Node]":
        """This node and all the nodes below it."""
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting += reversed(node.children)


def read_document(problems: Problems) -> Node:
    """Parse the YAML file that `problems` is about.

    Raises ProblemsError if it is not YAML, or is past a limit.
    """
    text = read_text(problems)
    try:
        check_limits(_events(text))
        documents = [n for n in _Composer(_events(text), problems).documents() if not n.is_null]
    except yaml.MarkedYAMLError as error:
        raise _syntax_refusal(error, text.split("\n")) from None
    except (yaml.YAMLError, ValueError) as error:
        raise refusal(f"this is not valid YAML ({error}); mend it") from None
    if not documents:
        raise refusal("this file is empty; check its name", 1)
    if len(documents) > 1:
        raise refusal("a second document begins here; remove the '---'", documents[1].line)
    return documents[0]


def _events(text: str) -> Iterator[Any]:
    return iter(_LOADER(text).get_event, None)


class _Composer:
    """Builds nodes from the parser's events."""

    def __init__(self, events: Iterator[Any], problems: Problems) -> None:
        self._events, self._problems = events, problems
        self._anchors: dict[str, Node] = {}
        self._anchor_numbers = itertools.count()

    def documents(self) -> list[Node]:
        return [self._node(event) for event in self._events if isinstance(event, yaml.NodeEvent)]

    def _node(self, event: Any) -> Node:
        line = event.start_mark.line + 1
        if type(event) is yaml.AliasEvent:
            return self._alias(str(event.anchor), line)
        if event.tag and not _STANDARD_TAG.fullmatch(event.tag):
            raise refusal(f"the tag '{event.tag}' is not supported; remove it, or add quotes", line)
        if type(event) is yaml.ScalarEvent:
            plain = not event.style and not (event.tag or "").endswith(("str", "!"))
            node = Node(event.value, line, plain)
        else:
            children = self._children()
            is_map = type(event) is yaml.MappingStartEvent
            node = Node(self._entries(children) if is_map else children, line)
        if event.anchor:
            node.anchor = (event.anchor, next(self._anchor_numbers))
            self._anchors[event.anchor] = node
        return node

    def _children(self) -> list[Node]:
        children = []
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            children.append(self._node(event))
        return children

    def _alias(self, name: str, line: int) -> Node:
        if name not in self._anchors:
            raise refusal(
                f"the alias '*{name}' has no whole value '&{name}' above it; add one", line
            )
        return replace(self._anchors[name], line=line)

    def _entries(self, children: list[Node]) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            value.line = key.line
            if not isinstance(key.value, str):
                self._problems.error("a key must be one word; remove the brackets", key.line)
            elif key.plain and key.value == "<<":
                merged = self._merged(value) | merged
            elif key.plain and key.value.isdigit() and value.is_null and _ends_in_number(entries):
                self._problems.error(
                    f"a decimal comma splits a number before '{key.value}'; write a point", key.line
                )
            elif key.value in entries:
                self._problems.error(given_twice(key.value, entries[key.value]), key.line)
            else:
                entries[key.value] = value
        return merged | entries

    def _merged(self, node: Node) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        for source in reversed(node.value) if isinstance(node.value, list) else [node]:
            if isinstance(source.value, dict):
                merged |= source.value
            else:
                self._problems.error("'<<' merges maps only; give it the alias of one", node.line)
        return merged


def given_twice(key: str, first: Node) -> str:
    return f"the key '{key}' is given twice, first on line {first.line}; remove the duplicate"


def _ends_in_number(entries: dict[str, Node]) -> bool:
    last = next(reversed(entries.values()), None)
    return last is not None and last.plain and str(last.value).lstrip("+-").isdigit()


def _syntax_refusal(error: yaml.MarkedYAMLError, lines: list[str]) -> Exception:
    mark = error.problem_mark or error.context_mark
    index = min(mark.line if mark else 0, len(lines) - 1)
    if "nesting depth" in str(error.problem):  # the parser looks ahead, and has its own limit
        return refusal(TOO_DEEP, index + 1)
    if "quoted scalar" in str(error.context):
        if re.search("escape|hex", str(error.problem)):
            return refusal(WINDOWS_PATH, index + 1)
        start = error.context_mark.line if error.context_mark else index
        return refusal("this is not valid YAML: a quote opens here; close it", start + 1)
    if re.match(r"[ -]*\t", lines[index]):
        remedy = "indent with spaces, not tabs"
    elif lines[index].startswith("```"):
        remedy = "remove the Markdown fence"
    elif lines[index].startswith(("<<<<<<<", "=======", ">>>>>>>")):
        remedy = "resolve the merge conflict"
    else:
        remedy = "check the indentation, colons and quotes here and just above"
    return refusal(f"this is not valid YAML ({error.problem}); {remedy}", index + 1)


WINDOWS_PATH = (
    "in double quotes a backslash begins an escape, which spoils a Windows path; "
    "use single quotes, or forward slashes"
)
