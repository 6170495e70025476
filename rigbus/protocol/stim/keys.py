"""Tokens that join a key to a number, such as `Dur100`."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from rigbus.errors import InputError
from rigbus.protocol.stim.lines import StimFile, StimLine, quoted
from rigbus.protocol.timeline import tidy
from rigbus.words import nearest

LARGEST = 1e9

_LETTERS = re.compile("[A-Za-z]*")
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?", re.ASCII)


class StimKey(NamedTuple):
    """The default of a key, and the values that it may take."""

    default: float | None = None
    lowest: float = 0
    highest: float = LARGEST
    whole: bool = False
    alias: str = ""


class KeyTable:
    """The keys of one kind of line, whatever their letter case."""

    def __init__(self, **keys: StimKey) -> None:
        self.keys = keys
        self._names = {
            spelling.lower(): name
            for name, key in keys.items()
            for spelling in (name, key.alias or name)
        }

    @property
    def defaults(self) -> dict[str, float]:
        return {name: key.default for name, key in self.keys.items() if key.default is not None}

    def named(self, token: str) -> str | None:
        """The key that a token's letters name."""
        return self._names.get(letters_of(token).lower())

    def value(self, token: str) -> tuple[str, float] | None:
        """A token's key and value, or None if it is not one of these. Raises InputError."""
        name, digits = self.named(token), token[len(letters_of(token)) :]
        if name is None or not _NUMBER.fullmatch(digits):
            return None
        key, value = self.keys[name], float(digits)
        if not key.lowest <= value <= key.highest or (key.whole and not value.is_integer()):
            kind = "a whole number" if key.whole else "a number"
            limits = f"from {plain(key.lowest)} to {plain(key.highest)}"
            if key.highest == LARGEST and value < LARGEST:
                limits = f"of at least {plain(key.lowest)}"
            raise InputError(f"{quoted(token)} is not allowed; give `{name}` {kind} {limits}")
        return name, value

    def unknown(self, token: str, others: Iterable[str] = (), noun: str = "token") -> InputError:
        """The error for a token that is none of these keys, nor of some other words."""
        if name := self.named(token):
            remedy = f"join `{name}` to a bare number, with a decimal point and no unit"
        else:
            remedy = nearest(letters_of(token)[:100], [*self.keys, *others])[:300]
        return InputError(f"unknown {noun} {quoted(token)}; {remedy}")

    def read_general(
        self, line: StimLine, file: StimFile, remedies: Mapping[str, str]
    ) -> dict[str, float]:
        """The values of a general line. `remedies` are for keys of the other dialect."""
        values = {}
        for token in line.text.split():
            with file.catching(line.number):
                if meant := remedies.get(letters_of(token).lower()):
                    raise InputError(f"unknown general key {quoted(token)}; here it is `{meant}`")
                if (found := self.value(token)) is None:
                    raise self.unknown(token, noun="general key")
                values[found[0]] = found[1]
        return values


def letters_of(token: str) -> str:
    found = _LETTERS.match(token)
    return found[0] if found else ""


def plain(number: float) -> str:
    """A number as a token would have it."""
    return f"{number:.6f}".rstrip("0").rstrip(".")


def seconds(ms: float) -> float:
    return tidy(ms / 1000)
