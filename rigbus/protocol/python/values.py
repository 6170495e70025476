"""What a Python protocol hands over, made fit to travel and to be journalled."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from rigbus.errors import InputError
from rigbus.protocol.model import Command

_LARGEST = 2**63 - 1


def plain(value: Any) -> Any:
    """Copy a value as data that JSON and the recording both keep exactly. Raises InputError."""
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars, without importing it
        value = value.tolist()
    if isinstance(value, Mapping):
        if strange := [key for key in value if not isinstance(key, str)]:
            raise InputError(f"the key {strange[0]!r} cannot be saved; make it text with str()")
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, int) and abs(value) > _LARGEST:
        raise InputError("a whole number of more than 63 bits cannot be saved; make it text")
    if value is None or isinstance(value, int | float | str):
        return value
    raise InputError(
        f"a {type(value).__name__} cannot be saved; use numbers, text, lists and dicts"
    )


def as_commands(given: Any) -> tuple[Command, ...]:
    """Turn one command or several into a tuple of them. Raises InputError for anything else."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    commands = tuple(given) if is_several else (given,)
    for command in commands:
        if not isinstance(command, Command):
            if isinstance(command, list | tuple | Iterator):
                raise InputError("several commands stand where one belongs; unpack them with *")
            raise InputError(f"{command!r:.40} is not a command; use rigbus.commands")
    return commands
