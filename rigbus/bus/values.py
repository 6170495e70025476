"""Plain Python data to and from the `Value` message."""

import os
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from google.protobuf.internal.containers import MessageMap

from rigbus.v1.record_pb2 import Record
from rigbus.v1.value_pb2 import Value

_FIELD_OF = {bool: "boolean", int: "integer", float: "number", str: "text", bytes: "data"}


def fill(message: Value, value: Any) -> None:
    """Store `value` in `message`. Raises TypeError or ValueError if it is not plain data."""
    if field := _FIELD_OF.get(type(value)):
        setattr(message, field, value)
    elif value is None:
        message.SetInParent()
    elif isinstance(value, (list, tuple)):
        listed = message.list
        listed.SetInParent()
        add = listed.items.add
        for item in value:
            fill(add(), item)
    elif isinstance(value, (dict, Mapping)):  # the first test is much the quicker
        fields = message.fields
        fields.SetInParent()
        fill_map(fields.entries, value)
    elif base := next((kind for kind in _FIELD_OF if isinstance(value, kind)), None):
        setattr(message, _FIELD_OF[base], value)
    elif isinstance(value, PurePath):  # in the spelling that every system reads
        message.text = value.as_posix()
    elif isinstance(value, os.PathLike):
        message.text = os.fspath(value)
    elif hasattr(value, "tolist"):  # NumPy's arrays and scalars, without importing it
        fill(message, value.tolist())
    else:
        raise TypeError(f"a {type(value).__name__} is not a number, text, bytes, a list or a map")


def fill_map(entries: "MessageMap[str, Value]", values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        if field := _FIELD_OF.get(type(value)):  # Most values are plain, and a call costs as much.
            setattr(entries[str(key)], field, value)
        else:
            fill(entries[str(key)], value)


def read(message: Value) -> Any:
    kind = message.WhichOneof("kind")
    if kind == "fields":
        return read_map(message.fields.entries)
    if kind == "list":
        return [read(item) for item in message.list.items[:]]  # a slice iterates faster
    return None if kind is None else getattr(message, kind)


def read_map(entries: Mapping[str, Value]) -> dict[str, Any]:
    """Read a map of values. Protobuf maps have no order, so the keys come back sorted."""
    return {key: read(entries[key]) for key in sorted(entries)}


def event(stream: str, fields: Mapping[str, Any], time_ns: int | None = None) -> Record:
    """A record of named values, yet to be stamped by its source."""
    record = Record(stream=stream, time_ns=time_ns)
    if len(fields):  # A pandas Series has no truth value.
        fill_map(record.event.fields, fields)
    else:
        record.event.SetInParent()
    return record
