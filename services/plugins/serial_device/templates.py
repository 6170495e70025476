"""The strings of a serial device, and their placeholders. No I/O.

One `%d` is filled from `value`, one `%s` from `text`, and several from the list `values`.
Any other `%` is sent as it stands.
"""

import re
from collections.abc import Mapping
from typing import Any

from rigbus.v1.description_pb2 import ParameterInfo

_PLACEHOLDER = re.compile("%[ds]")
_TYPES = {"%d": "int", "%s": "any"}


def parameters_of(template: str) -> list[ParameterInfo]:
    placeholders = _PLACEHOLDER.findall(template)
    if not placeholders:
        return []
    if len(placeholders) > 1:
        items = [ParameterInfo(type=_TYPES[placeholder]) for placeholder in placeholders]
        return [ParameterInfo(name="values", type="list", required=True, items=items)]
    name = "value" if placeholders == ["%d"] else "text"
    return [ParameterInfo(name=name, type=_TYPES[placeholders[0]], required=True)]


def render(template: str, params: Mapping[str, Any]) -> str:
    """Fill a string from parameters that match `parameters_of`."""
    values = iter(params.get("values", params.values()))
    return _PLACEHOLDER.sub(lambda _: str(next(values)), template)


def encode(text: str) -> bytes:
    r"""One byte a character where that is possible, so that "\xff" in a file is the byte 255."""
    try:
        return text.encode("latin-1")
    except UnicodeEncodeError:
        return text.encode("utf-8")
