"""A record as plain data."""

from typing import Any

from google.protobuf.message import Message

from rigbus.bus.values import read, read_map
from rigbus.recording.tally import rig_time
from rigbus.recording.timebase import Timebase
from rigbus.v1.record_pb2 import Record
from rigbus.v1.value_pb2 import Outcome, Value

_TIMES = {"command": ("planned", "actual", "finished"), "gap": ("start", "end")}


def plain_record(record: Record, timebase: Timebase) -> dict[str, Any]:
    """A record as a dict of `time_s`, `source` and its body's fields.

    A field whose name clashes is named `own_...`.
    """
    row = {"time_s": timebase.seconds(rig_time(record)), "source": record.source}
    if kind := record.WhichOneof("body"):
        body = plain_body(record, kind)
        row |= {f"own_{name}" if name in row else name: value for name, value in body.items()}
        for name in _TIMES.get(kind, ()):
            time_ns = body[f"{name}_ns"]
            row[f"{name}_s"] = timebase.seconds(time_ns) if time_ns or kind == "gap" else None
    return row


def plain_body(record: Record, kind: str) -> dict[str, Any]:
    """A record's body as a dict.

    An event's or a blob's fields stand at the top level. An outcome is ok, error or unknown.
    """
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
