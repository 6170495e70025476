"""The bus's data as JSON that a browser will accept."""

import base64
import json
import math
import os
from collections.abc import Mapping
from typing import Any

from rigbus.bus import values
from rigbus.v1.description_pb2 import CommandInfo, ParameterInfo


def to_json(value: Any) -> str:
    """Encode a value as JSON, with NaN and infinity as null and bytes as base64."""
    return json.dumps(_serialisable(value), separators=(",", ":"))


def _serialisable(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): _serialisable(item) for key, item in value.items()}
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return [_serialisable(item) for item in value]


def picture_url(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def command_data(info: CommandInfo) -> dict[str, Any]:
    return {
        "name": info.name,
        "summary": info.summary,
        "open_ended": info.open_ended,
        "parameters": [parameter_data(parameter) for parameter in info.parameters],
    }


def parameter_data(info: ParameterInfo) -> dict[str, Any]:
    return {
        "name": info.name,
        "type": info.type,
        "required": info.required,
        "default": values.read(info.default),
        "choices": [values.read(choice) for choice in info.choices],
        "minimum": info.minimum if info.HasField("minimum") else None,
        "maximum": info.maximum if info.HasField("maximum") else None,
    }
