"""Descriptions as plain data and as text.

In a protocol's model, a description stands where a file's name would, as its JSON text.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rigbus.errors import InputError
from rigbus.parsing.document import Node
from rigbus.parsing.forms import plain
from rigbus.parsing.problems import Problems
from rigbus.parsing.scalars import Kind, Misread, Schema


@dataclass(frozen=True)
class Whole(Kind):
    """A kind that gives None if any part is faulty, so that a fault is not told twice."""

    kind: Kind

    def read(self, node: Node, problems: Problems) -> Any:
        own = Problems(problems.path)
        description = plain(self.kind.read(node, own))
        problems.extend(own.found)
        return None if own.errors else description

    def schema(self, definitions: Schema) -> Schema:
        return self.kind.schema(definitions)


def as_text(description: Any) -> str:
    """One text for a description, whatever the order of its keys, and whether 30 or 30.0."""

    def shortest(text: str) -> float:
        return int(number) if (number := float(text)).is_integer() else number

    return json.dumps(json.loads(json.dumps(description), parse_float=shortest), sort_keys=True)


def is_description(written: str | None) -> bool:
    return written is not None and written.startswith(('{"', '[{"'))


def from_text(written: str) -> Any:
    try:
        return json.loads(written)
    except ValueError:
        raise InputError(f"{written} is not a description; write it without quotes") from None


def read_description(kind: Kind, given: Any, what: str) -> Any:
    """Read Python's values by the table that reads a protocol's keys. Raises InputError."""
    problems = Problems(Path())
    try:
        description = kind.read(_node(given), problems)
    except Misread as fault:
        raise InputError(f"the {what} {fault}") from None
    if problems.errors:
        raise InputError("\n".join(problem.message for problem in problems.errors))
    return description


def _node(value: Any) -> Node:
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars
        value = value.tolist()
    if isinstance(value, Mapping):
        return Node({str(key): _node(item) for key, item in value.items()}, 0)
    if isinstance(value, list | tuple):
        return Node([_node(item) for item in value], 0)
    return Node("" if value is None else str(value), 0, plain=not isinstance(value, str))
