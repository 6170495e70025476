"""A record's body as plain data."""

from typing import Any

from google.protobuf.message import Message

from rigbus.bus.values import read, read_map
from rigbus.v1.record_pb2 import Record
from rigbus.v1.value_pb2 import Outcome, Value


def plain_body(record: Record) -> dict[str, Any]:
    """An event's or a blob's fields stand at the top level. An outcome is ok, error or unknown."""
    kind = record.WhichOneof("body")
    if kind is None:
        return {}
    body: Message = getattr(record, kind)
    plain = {field.name: _plain(getattr(body, field.name)) for field in body.DESCRIPTOR.fields}
    if kind == "command":
        plain["outcome"] = Outcome.Name(plain["outcome"]).removeprefix("OUTCOME_").lower()
    fields: dict[str, Any] = plain.pop("fields", {})
    return plain | fields


def _plain(value: Any) -> Any:
    if isinstance(value, str | bytes | int | float):
        return value
    if isinstance(value, Value):
        return read(value)
    return read_map(value) if hasattr(value, "items") else list(value)
