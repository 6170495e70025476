"""HTML and SVG in which all text is escaped, unless it was made here."""

import html
from collections.abc import Iterable, Sequence


class Markup(str):
    """Text that is HTML already, and is not escaped again."""

    __slots__ = ()


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """Make an element, as in `tag("a", "text", class_="x", aria_label="y")`.

    Lists of children are laid flat.
    """
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(_text(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{_content(children)}</{name}>")


def _content(child: object) -> str:
    if isinstance(child, Markup):
        return child
    if isinstance(child, Iterable) and not isinstance(child, str):
        return "".join(map(_content, child))
    return "" if child is None else html.escape(str(child))


def _text(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else str(value)


def table(
    heads: Sequence[str], rows: Iterable[Sequence[object]], numeric: Sequence[int] = ()
) -> Markup:
    """Make an HTML table. `numeric` lists the columns to set flush right."""

    def row(cell: str, values: Sequence[object]) -> Markup:
        cells = enumerate(values)
        return tag("tr", (tag(cell, v, class_="n" if n in numeric else None) for n, v in cells))

    body = tag("tbody", (row("td", values) for values in rows))
    return tag("div", tag("table", tag("thead", row("th", heads)), body), class_="scroll")


def pairs(items: Iterable[tuple[str, object]]) -> Markup:
    return tag("dl", ((tag("dt", name), tag("dd", value)) for name, value in items))


def note(text: str) -> Markup:
    return tag("p", text, class_="note")
