"""What every report shares: the frame of its page, and writing it to a file."""

from collections.abc import Callable, Iterable
from importlib import resources
from pathlib import Path

from rigbus.errors import InputError
from rigbus.files import replace_file, write_fault
from rigbus.recording.report.markup import Markup, tag

_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)


def page(title: str, body: Iterable[object]) -> str:
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    head = tag("head", _HEAD, tag("title", title), tag("style", Markup(style)))
    return "<!doctype html>\n" + tag("html", head, tag("body", tag("main", body)), lang="en")


def section(title: str, content: Iterable[Markup]) -> Markup:
    return tag("section", tag("h2", title), content)


def write_page(out: Path, make: Callable[[], str]) -> None:
    if out.suffix.lower() not in (".html", ".htm") and out.is_file() and out.stat().st_size:
        raise InputError(f"{out} exists, and may not be a report. End the name in .html.")
    data = make().encode(errors="replace")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        replace_file(out.resolve(), data)
    except OSError as error:
        raise InputError(
            f"{out} cannot be written: {write_fault(error)}, or choose another --out"
        ) from None
