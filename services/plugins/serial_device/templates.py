"""The strings of a serial device, and their placeholders. No I/O.

Placeholders are those of printf, and `%c` is a number as one byte. One number is filled from
`value`, one `%s` from `text`, and several from the list `values`. Any other `%` is sent as it
stands.
"""

import re
from collections.abc import Mapping
from typing import Any

from rigbus.v1.description_pb2 import ParameterInfo

# The space is not among the flags, or "50% duty" would hold a placeholder.
_FORMAT = r"(?:c|[-+0]{0,3}\d{0,2}(?:\.\d{1,2})?[dxXfegs])"
_PLACEHOLDER = re.compile(rf"%(%(?![ds]){_FORMAT})|(%{_FORMAT})")
_WHOLE, _NUMBER = ParameterInfo(type="int"), ParameterInfo(type="float")
_PARAMETERS = {
    "c": ParameterInfo(type="int", minimum=0, maximum=255),
    "d": _WHOLE,
    "s": ParameterInfo(type="any"),
    **dict.fromkeys("xX", ParameterInfo(type="int", minimum=0)),
    **dict.fromkeys("feg", _NUMBER),
}
_SENT_AS = {"c": rb".", "s": rb".*?", "x": rb" *\+?[\da-f]+ *", "X": rb" *\+?[\dA-F]+ *"}
_SENT_NUMBER = rb" *[-+]?\d+(?:\.\d+)?(?:e[-+]\d+)? *"


def parameters_of(template: str) -> list[ParameterInfo]:
    items = [_PARAMETERS[placeholder[-1]] for placeholder in _split(template)[1::2]]
    if not items:
        return []
    if len(items) > 1:
        return [ParameterInfo(name="values", type="list", required=True, items=items)]
    only = ParameterInfo(name="text" if items[0].type == "any" else "value", required=True)
    only.MergeFrom(items[0])
    return [only]


def render(template: str, params: Mapping[str, Any], terminator: str = "") -> bytes:
    """The bytes to send, from parameters that match `parameters_of`."""
    pieces: list[Any] = [*_split(template), terminator]
    for index, value in enumerate(params.get("values", params.values())):
        placeholder = pieces[2 * index + 1]
        pieces[2 * index + 1] = bytes([value]) if placeholder == "%c" else placeholder % (value,)
    encoding = _encoding("".join(piece for piece in pieces if isinstance(piece, str)))
    return b"".join(p.encode(encoding) if isinstance(p, str) else p for p in pieces)


def pattern_of(template: str, terminator: str = "") -> re.Pattern[bytes]:
    """A pattern for whatever `render` may make of a string."""
    pieces = _split(template)
    pieces[-1] += terminator
    encoding = _encoding(template + terminator)
    parts = (
        _SENT_AS.get(piece[-1], _SENT_NUMBER) if index % 2 else re.escape(piece.encode(encoding))
        for index, piece in enumerate(pieces)
    )
    return re.compile(b"".join(parts), re.DOTALL)


def encode(text: str) -> bytes:
    return text.encode(_encoding(text))


def _encoding(text: str) -> str:
    r"""One byte a character where that is possible, so that "\xff" in a file is the byte 255."""
    return "latin-1" if max(text, default="") <= "\xff" else "utf-8"


def _split(template: str) -> list[str]:
    """A string's plain text and its placeholders in turn, with text first and last."""
    first, *rest = _PLACEHOLDER.split(template)
    pieces = [first]
    for escaped, placeholder, text in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        if escaped:
            pieces[-1] += escaped + text
        else:
            pieces += [placeholder, text]
    return pieces
