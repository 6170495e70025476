"""The strings of a serial device, and their placeholders. No I/O.

One `%d` is filled from `value`, one `%s` from `text`, and several from the list `values`.
Any other `%` is sent as it stands.
"""

import re
from collections.abc import Mapping
from typing import Any

from rigbus.bus.description import convert
from rigbus.errors import InputError
from rigbus.v1.description_pb2 import ParameterInfo

_PLACEHOLDER = re.compile("%[ds]")
_WHOLE_NUMBER = ParameterInfo(type="int")


def parameters_of(template: str) -> list[ParameterInfo]:
    placeholders = _PLACEHOLDER.findall(template)
    if not placeholders:
        return []
    if len(placeholders) > 1:
        return [ParameterInfo(name="values", type="list", required=True)]
    name, kind = ("value", "int") if placeholders == ["%d"] else ("text", "any")
    return [ParameterInfo(name=name, type=kind, required=True)]


def render(template: str, params: Mapping[str, Any]) -> str:
    """Fill a string from parameters that match `parameters_of`."""
    values = list(params.get("values", params.values()))
    if len(values) != (wanted := len(_PLACEHOLDER.findall(template))):
        raise InputError(f"{template!r} takes {wanted} values, not {len(values)}")
    return _PLACEHOLDER.sub(lambda found: _text(found[0], values.pop(0)), template)


def _text(placeholder: str, value: Any) -> str:
    try:
        return str(convert(_WHOLE_NUMBER, value) if placeholder == "%d" else value)
    except ValueError as fault:
        raise InputError(f"the value for %d {fault}, not {value!r}") from None


def encode(text: str) -> bytes:
    r"""One byte a character where that is possible, so that "\xff" in a file is the byte 255."""
    try:
        return text.encode("latin-1")
    except UnicodeEncodeError:
        return text.encode("utf-8")
