"""Kinds of list and map. One table of keys both reads a file and describes it as JSON Schema.

A wrong value is reported and left out, and reading goes on, so that one pass finds every fault.
"""

import difflib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from rigbus.parsing.document import Node, given_twice
from rigbus.parsing.problems import Problems, refusal
from rigbus.parsing.scalars import Kind, Misread, Schema, fold, shown
from rigbus.words import nearest


class Fields(dict[str, Any]):
    """The good values of a map, under their proper keys."""

    def __init__(self, form: "Form | None", line: int) -> None:
        self.form, self.line = form, line
        self.nodes: dict[str, Node] = {}
        """Every value that was given, good or not."""

    def line_of(self, key: str) -> int:
        return self.nodes[key].line if key in self.nodes else self.line

    def pick(self, *keys: str, **renamed: str) -> dict[str, Any]:
        """The given values of some keys, as keyword arguments. `renamed` is name=key."""
        names = {key: key for key in keys} | renamed
        return {name: self[key] for name, key in names.items() if key in self}

    def take(self, key: str, kind: Kind, node: Node, problems: Problems) -> None:
        self.nodes[key] = node
        try:
            self[key] = kind.read(node, problems)
        except Misread as fault:
            problems.error(f"'{key}' {fault}", node.line)


def entries_of(node: Node) -> dict[str, Node]:
    if not isinstance(node.value, dict):
        found = "a list" if isinstance(node.value, list) else shown(node.value)
        raise Misread(f"must be a map of `key: value` lines, not {found}")
    return node.value


def peek(node: Node | None, key: str) -> Node | None:
    """A map's value, before its form is known. None if it is absent or null."""
    if node is None or not isinstance(node.value, dict):
        return None
    found = node.value.get(key) or next(
        (value for name, value in node.value.items() if fold(name) == fold(key)), None
    )
    return None if found is None or found.is_null else found


def peek_word(node: Node | None, key: str) -> str:
    found = peek(node, key)
    return fold(found.value) if found and isinstance(found.value, str) else ""


@dataclass(frozen=True)
class Key:
    """One key of a form: its kind of value, its help and its other names."""

    kind: Kind
    help: str = ""
    required: bool = False
    also: tuple[str, ...] = ()
    """Other names for it."""
    inert: bool = False
    """True if the run is the same without it."""


@dataclass(frozen=True, eq=False)
class Form(Kind):
    """A kind of map with a fixed table of keys."""

    name: str
    keys: Mapping[str, Key]
    refused: Mapping[str, str] = field(default_factory=dict)
    """Keys that would change the run if they were ignored, each with its remedy."""
    others: Kind | None = None
    """The kind of keys that are not listed. Without one they are unknown."""
    strict: bool = False
    """Whether every unknown key is an error, since each key changes what is made."""

    @cached_property
    def _spellings(self) -> dict[str, str]:
        spellings = {fold(name): name for name in self.refused}
        for name, key in self.keys.items():
            spellings |= {fold(spelling): name for spelling in (name, *key.also)}
        return spellings

    def read(self, node: Node, problems: Problems) -> Fields:
        fields = Fields(self, node.line)
        unknown = {}
        for written, value in entries_of(node).items():
            name = written if written in self.keys else self._spellings.get(fold(written))
            if value.is_null and (name or self.others):
                continue
            if name in fields.nodes:
                problems.error(given_twice(written, fields.nodes[name]), value.line)
            elif name and name in self.keys:
                fields.take(name, self.keys[name].kind, value, problems)
            elif name:
                problems.error(f"'{written}' is refused: {self.refused[name]}", value.line)
            elif self.others:
                fields.take(written, self.others, value, problems)
            else:
                unknown[written] = value
        self._report_gaps(fields, unknown, problems)
        return fields

    def read_file(self, document: Node, problems: Problems) -> Fields:
        """Read a whole document by this form. Raises ProblemsError unless it is a map."""
        try:
            return self.read(document, problems)
        except Misread as fault:
            raise refusal(f"the {self.name} {fault}", document.line) from None

    def _report_gaps(self, fields: Fields, unknown: dict[str, Node], problems: Problems) -> None:
        missing = [name for name, key in self.keys.items() if key.required]
        for written, value in unknown.items():
            meant, remedy = _guess(self, written[:60])
            message = f"the {self.name} has no key {shown(written)}"
            if self.strict or (meant and meant not in fields.nodes and not self.keys[meant].inert):
                problems.error(f"{message}; {remedy}", value.line)
                missing = [name for name in missing if name != meant]
            else:
                problems.warn(f"{message}, so it is ignored; {remedy}", value.line)
        for name in missing:
            if name not in fields.nodes:
                problems.error(f"the {self.name} has no '{name}'; add it", fields.line)

    def schema(self, definitions: Schema) -> Schema:
        title = self.name.replace(" ", "_")
        if title not in definitions:
            definitions[title] = {}  # so that a form may hold itself
            required = {name: key for name, key in self.keys.items() if key.required}
            definitions[title] = {
                "type": "object",
                "properties": {
                    spelling: _key_schema(key, definitions)
                    for name, key in self.keys.items()
                    for spelling in (name, *key.also)
                },
                "required": [name for name, key in required.items() if not key.also],
                "additionalProperties": self.others.schema(definitions) if self.others else False,
            }
            if either := [(name, *key.also) for name, key in required.items() if key.also]:
                definitions[title]["allOf"] = [
                    {"anyOf": [{"required": [name]} for name in names]} for names in either
                ]
        return {"$ref": f"#/definitions/{title}"}


@lru_cache(maxsize=256)
def _guess(form: Form, written: str) -> tuple[str | None, str]:
    """The key that an unknown one is almost surely a slip for, and the remedy."""
    names = {name.lower(): name for name in form.keys}
    close = difflib.get_close_matches(written.lower(), names, n=1, cutoff=0.8)
    return (names[close[0]] if close else None), nearest(written, form.keys)


def _key_schema(key: Key, definitions: Schema) -> Schema:
    kind = key.kind.schema(definitions)
    if kind and not key.required:
        kind = {"anyOf": [kind, {"type": "null"}]}
    return {"description": key.help, **kind} if key.help else kind


@dataclass(frozen=True)
class ListOf(Kind):
    """A list whose items are all of one kind."""

    item: Kind
    noun: str = "item"
    or_one: bool = False
    """Whether a single value may stand for a list of one."""
    filled: bool = False

    def read(self, node: Node, problems: Problems) -> list[Any]:
        if not isinstance(node.value, list) and not self.or_one:
            raise Misread(f"must be a list; begin each {self.noun} with '- '")
        if self.filled and not node.value:
            raise Misread(f"is empty; give at least one {self.noun}")
        items = []
        for item in node.value if isinstance(node.value, list) else [node]:
            try:
                if item.is_null:
                    raise Misread("is empty; fill it in, or remove it")
                items.append(self.item.read(item, problems))
            except Misread as fault:
                problems.error(f"this {self.noun} {fault}", item.line)
        return items

    def schema(self, definitions: Schema) -> Schema:
        item = self.item.schema(definitions)
        many = {"type": "array", "items": item} | ({"minItems": 1} if self.filled else {})
        return {"anyOf": [many, item]} if self.or_one else many


@dataclass(frozen=True)
class MapOf(Kind):
    """A map whose keys are the user's own names."""

    value: Kind

    def read(self, node: Node, problems: Problems) -> Fields:
        fields = Fields(None, node.line)
        for name, value in entries_of(node).items():
            if not value.is_null:
                fields.take(name.strip(), self.value, value, problems)
        return fields

    def schema(self, definitions: Schema) -> Schema:
        value = {"anyOf": [self.value.schema(definitions), {"type": "null"}]}
        return {"type": "object", "additionalProperties": value}


@dataclass(frozen=True)
class Variants(Kind):
    """One of several kinds. `choose` looks at the node, and raises Misread if none fits."""

    choose: Callable[[Node], Kind]
    kinds: Callable[[], Sequence[Kind]]

    def read(self, node: Node, problems: Problems) -> Any:
        return self.choose(node).read(node, problems)

    def schema(self, definitions: Schema) -> Schema:
        return {"anyOf": [kind.schema(definitions) for kind in self.kinds()]}


@dataclass(frozen=True)
class Located(Kind):
    """A value with its line, for an item of a list that is checked later."""

    kind: Kind

    def read(self, node: Node, problems: Problems) -> tuple[Any, int]:
        return self.kind.read(node, problems), node.line

    def schema(self, definitions: Schema) -> Schema:
        return self.kind.schema(definitions)


def word_or_map(word: Kind, form: Kind) -> Variants:
    return Variants(
        lambda node: word if isinstance(node.value, str) else form, lambda: (word, form)
    )


def plain(value: Any) -> Any:
    """A copy made of dicts and lists alone, which holds on to no node."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value
