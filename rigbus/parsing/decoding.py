"""The one place where the bytes of a protocol, rig or arena file become text."""

import codecs
import re
import stat
from pathlib import Path

from rigbus.parsing.problems import Problems, refusal

MAX_BYTES = 8 * 2**20

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = re.compile("[\0-\b\v\f\x0e-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_IDLE_INDENT = re.compile(r"^ *+\t[ \t]*+(?=#|$)", re.MULTILINE)
_LAYOUT = re.compile(r"^[ \xa0-]*+([\w\"']++:[ \xa0]*+)?", re.MULTILINE)


def read_text(problems: Problems) -> str:
    """Read the file that `problems` is about, as text with LF line ends. Raises ProblemsError."""
    text = _decode(_read_bytes(problems.path), problems)
    text = re.sub("\r{1,2}\n|\r", "\n", text)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS ended files with Ctrl-Z
    if found := _NOT_TEXT.search(text):
        raise refusal(
            f"there is a control character (U+{ord(found[0]):04X}), so this is damaged or is not "
            "a text file; remove it, or check the file's name",
            text.count("\n", 0, found.start()) + 1,
        )
    if "\xa0" in text:  # as pasted from a web page
        text = _LAYOUT.sub(lambda layout: layout[0].replace("\xa0", " "), text)
    # YAML forbids tabs in indentation, even of a line that says nothing.
    return _IDLE_INDENT.sub(lambda blanks: blanks[0].replace("\t", " "), text)


def _read_bytes(path: Path) -> bytes:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise refusal("this is not a file; give the path of one")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise refusal(f"this cannot be read ({error.strerror}); check its path") from None
    if len(data) > MAX_BYTES:
        raise refusal(f"the file's size is past the limit of {MAX_BYTES >> 20} MB; split it")
    return data


def _decode(data: bytes, problems: Problems) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or _unmarked_utf16(data) or "utf-8"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if not marked and b"\0\0\0" in data:
        raise refusal("this is not a text file; check the file's name")
    # A file with some good UTF-8 in it is damaged, or mixed, and no code page would be right.
    if encoding == "utf-8" and data.decode(errors="ignore").isascii():
        try:
            text = data.decode("cp1252")
        except UnicodeDecodeError:
            pass
        else:
            problems.warn(
                "this is not UTF-8, so it is read as Windows-1252; save it as UTF-8", line
            )
            return text
    raise refusal(f"this line is not {encoding.upper()} text; save the file as UTF-8", line)


def _unmarked_utf16(data: bytes) -> str | None:
    """The encoding of a UTF-16 file that has no byte-order mark, or None for any other.

    These files begin with ASCII, which UTF-16 pads with zeros.
    """
    if len(data) >= 4 and data[0] and data[1] == data[3] == 0:
        return "utf-16-le"
    if len(data) >= 4 and data[1] and data[0] == data[2] == 0:
        return "utf-16-be"
    return None
