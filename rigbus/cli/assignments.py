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
