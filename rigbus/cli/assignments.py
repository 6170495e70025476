"""Parses arguments of the form NAME=VALUE."""

import json
from typing import Any

from rigbus.errors import InputError


def name_and_text(assignment: str, usage: str) -> tuple[str, str]:
    name, equals, text = assignment.partition("=")
    if not equals:
        raise InputError(f"'{assignment}' sets nothing; write {usage}")
    return name, text


def json_or_text(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


def descriptions_in(words: list[str]) -> list[dict[str, Any]]:
    """Words like `bar width=15 mask.azimuth=-30,30` as descriptions. Each shape begins one."""
    descriptions: list[dict[str, Any]] = []
    for word in words:
        if "=" not in word:
            descriptions.append({"shape": word})
            continue
        if not descriptions:
            raise InputError(f"'{word}' comes before any shape; begin with one")
        name, _, text = word.partition("=")
        outer, dot, key = name.rpartition(".")
        place = descriptions[-1].setdefault(outer, {}) if dot else descriptions[-1]
        if not isinstance(place, dict) or key in place:
            raise InputError(f"'{name}' is given twice; keep one")
        place[key] = text.strip("[]").split(",") if "," in text else text
    return descriptions
