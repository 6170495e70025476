"""Matching what people type, whose letter case and quotes may stray, with what is declared."""

from collections.abc import Iterable, Mapping
from typing import Any

from rigbus.errors import InputError
from rigbus.parsing.scalars import TRUTHS
from rigbus.v1.description_pb2 import CommandInfo
from rigbus.words import nearest

_MOST_HINTS = 20
_MOST_COMPARED = 200


class Names:
    """A set of declared names, in which a typed name is looked up whatever its case."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)
        self._loose: dict[str, str | None] = {}
        for name in self._names:
            self._loose[name.casefold()] = None if name.casefold() in self._loose else name
        self._hints = 0

    def find(self, written: str) -> str | None:
        """The declared name that is as written, or else the only one that differs in case alone."""
        return written if written in self._names else self._loose.get(written.casefold())

    def hint(self, written: str) -> str:
        """The remedy for a name that was not found."""
        self._hints += 1
        # Comparing every wrong name with every right one would take quadratic time.
        if self._hints > _MOST_HINTS and len(self._names) > _MOST_COMPARED:
            return "check the spelling"
        return nearest(written[:100], self._names)[:300]


def spellings(keys: Iterable[str], info: CommandInfo) -> dict[str, str]:
    """Map each typed key to the parameter that it names, or else to itself. Raises InputError."""
    declared = {parameter.name for parameter in info.parameters}
    spelling = {key: key if key in declared else Names(declared).find(key) or key for key in keys}
    if len(set(spelling.values())) < len(spelling):
        raise InputError("a key is given twice, in different letter case; remove one")
    return spelling


def as_declared(params: Mapping[str, Any], info: CommandInfo) -> dict[str, Any]:
    """Give typed parameters the spelling and the types that their command declares.

    Without quotes, YAML cannot tell the mask 1010 from a number, nor `on` from a truth.
    """
    result = {name: params[key] for key, name in spellings(params, info).items()}
    for parameter in info.parameters:
        value = result.get(parameter.name)
        if parameter.type == "str" and type(value) is int:
            result[parameter.name] = str(value)
        elif parameter.type == "bool" and isinstance(value, str):
            result[parameter.name] = TRUTHS.get(value.lower(), value)
    return result
