"""Kinds of single value: how each is read from a node, and how JSON Schema describes it."""

import math
import re
import unicodedata
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from rigbus.parsing.document import WINDOWS_PATH, Node
from rigbus.parsing.problems import Problems
from rigbus.words import nearest

Schema = dict[str, Any]

TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}

_NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d++)?", re.ASCII)
_WHOLE = re.compile(r"[-+]?\d{1,18}", re.ASCII)
_HEXADECIMAL = re.compile(r"0x[0-9a-fA-F]{1,15}")
_LEADING_ZERO = re.compile(r"0\d+")
_DECIMAL_COMMA = re.compile(r"[-+]?\d++,\d++")
_ESCAPED = "[\0-\x1f\x85\u2028\u2029]"
_SPOILT_PATH = re.compile(rf"([A-Za-z]:|\.\.?|\\\w+){_ESCAPED}\w")
_CURLY_QUOTES = "\u201c\u201d\u2018\u2019\u201e"


class Misread(Exception):
    """A value is wrong. The text follows its key's name, and gives the remedy."""


class Kind(ABC):
    """A kind of value in a user's file, which can be read and described as JSON Schema."""

    @abstractmethod
    def read(self, node: Node, problems: Problems) -> Any:
        """Read a node as a value of this kind.

        Raises Misread if the whole value is useless. Lesser faults go in `problems`.
        """

    @abstractmethod
    def schema(self, definitions: Schema) -> Schema:
        """This kind as JSON Schema. Whatever that refers to is added to `definitions`."""


def fold(word: str) -> str:
    """What is left of a keyword when letter case and separators do not count."""
    return word.strip().casefold().replace("_", "").replace("-", "").replace(" ", "")


def text_of(node: Node, wanted: str = "text") -> str:
    if not isinstance(node.value, str):
        raise Misread(
            f"must be {wanted}, not a {'list' if isinstance(node.value, list) else 'map'}"
        )
    if node.plain and node.value.startswith(tuple(_CURLY_QUOTES)):
        raise Misread("is in curly quotes, which YAML takes as part of it; use straight ones")
    return node.value


def shown(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


@dataclass(frozen=True)
class Text(Kind):
    """A piece of text."""

    exact: bool = False
    """Whether blanks round it, and the form of its accents, are kept."""

    def read(self, node: Node, problems: Problems) -> str:
        text = text_of(node)
        if self.exact:
            return text
        return unicodedata.normalize("NFC", text.replace("\xa0", " ").strip())

    def schema(self, definitions: Schema) -> Schema:
        return {"type": ["string", "number"]}


class FilePath(Text):
    """A path, refused if YAML took one of its backslashes for an escape."""

    def read(self, node: Node, problems: Problems) -> str:
        text = text_of(node, "a path")
        if re.search(_ESCAPED, text.rstrip("\n")):
            raise Misread(f"cannot be read: {WINDOWS_PATH}")
        return text.strip()


@dataclass(frozen=True)
class Number(Kind):
    """A finite number, which may have to be whole or within limits."""

    minimum: float | None = None
    maximum: float | None = None
    whole: bool = False

    def read(self, node: Node, problems: Problems) -> int | float:
        wanted = "a whole number" if self.whole else "a number"
        text = text_of(node, wanted).strip().replace("\u2212", "-")
        if _DECIMAL_COMMA.fullmatch(text):
            raise Misread(f"has a decimal comma in {shown(text)}; write a point, or no separator")
        number = _number(text)
        if number is None or (self.whole and number != int(number)):
            raise Misread(f"must be {wanted}, not {shown(text)}")
        if self.minimum is not None and number < self.minimum:
            raise Misread(f"must be at least {self.minimum:,}, not {text}")
        if self.maximum is not None and number > self.maximum:
            raise Misread(f"must be at most {self.maximum:,}, not {shown(text)}")
        return int(number) if self.whole else number

    def schema(self, definitions: Schema) -> Schema:
        limits = {"minimum": self.minimum, "maximum": self.maximum}
        kind = {"type": "integer" if self.whole else "number"}
        return kind | {name: limit for name, limit in limits.items() if limit is not None}


class Flag(Kind):
    """A truth value, also written as yes, no, on, off, 1 or 0."""

    def read(self, node: Node, problems: Problems) -> bool:
        text = text_of(node, "true or false")
        if (truth := (TRUTHS | {"1": True, "0": False}).get(text.strip().lower())) is None:
            raise Misread(f"must be true or false, not {shown(text)}")
        return truth

    def schema(self, definitions: Schema) -> Schema:
        return {"type": "boolean"}


class Choice(Kind):
    """One of a fixed set of words, or a synonym of one."""

    def __init__(self, *words: str, **synonyms: str) -> None:
        self.words = words
        self._meanings = {fold(word): word for word in words}
        self._meanings |= {fold(synonym): word for synonym, word in synonyms.items()}

    def read(self, node: Node, problems: Problems) -> str:
        text = text_of(node, f"one of {', '.join(self.words)}")
        if fold(text) not in self._meanings:
            raise Misread(f"cannot be {shown(text)}; {nearest(text[:60], self.words)}")
        return self._meanings[fold(text)]

    def schema(self, definitions: Schema) -> Schema:
        return {"enum": list(self.words)}


class Anything(Kind):
    """Plain data whose types only a device knows. `on`, `off` and `0011` stay text."""

    def read(self, node: Node, problems: Problems) -> Any:
        if isinstance(node.value, list):
            return [self.read(item, problems) for item in node.value]
        if isinstance(node.value, dict):
            return {key: self.read(item, problems) for key, item in node.value.items()}
        text = text_of(node)
        if not node.plain:
            if _SPOILT_PATH.match(text):
                problems.error(WINDOWS_PATH, node.line)
            return text
        if _DECIMAL_COMMA.fullmatch(text):
            problems.error(
                f"{shown(text)} has a decimal comma; write a point, or quote it", node.line
            )
        return None if node.is_null else _guessed(text.strip())

    def schema(self, definitions: Schema) -> Schema:
        return {}


class Unread(Anything):
    """A value that is allowed, and has no effect."""

    def read(self, node: Node, problems: Problems) -> None:
        return None


def _guessed(text: str) -> Any:
    if text.lower() in ("true", "false", "yes", "no"):
        return TRUTHS[text.lower()]
    number = None if _LEADING_ZERO.fullmatch(text) else _number(text)
    return text if number is None else number


def _number(text: str) -> int | float | None:
    if _WHOLE.fullmatch(text):
        return int(text)
    if _HEXADECIMAL.fullmatch(text):
        return int(text, 16)
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


TEXT = Text()
PATH = FilePath()
NUMBER = Number()
WHOLE = Number(whole=True)
COUNT = Number(1, whole=True)
FLAG = Flag()
ANYTHING = Anything()
UNREAD = Unread()
