"""Writes docs/python.md from the docstrings of the public names."""

import ast
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import rigbus
from rigbus import commands
from rigbus.arena.screen import Screen
from rigbus.client.api import Message, Options
from rigbus.client.runs import Outcome
from rigbus.device import Link
from rigbus.recording.alignment import Alignment
from rigbus.recording.series import Responses, Series
from rigbus.recording.trials import TrialRow
from rigbus.testing import Bench

PAGE = Path(__file__).parents[1] / "python.md"

_HEAD = """\
# Python reference

This page is made from the docstrings by `make docs`. [The reference](reference.md#python) says
which page explains each name with examples.
"""
_RETURNED = (Link, Options, Outcome, Message, Series, Responses, TrialRow, Screen, Alignment)
_NOTE = r"[a-z_]+(?:, [a-z_]+)*: "
_INTERNAL = {"Run.plain", "Run.played_waveforms", "Series.with_channels", "Series.on_grid"}


def page() -> str:
    builders = [each for name in commands.__all__ if callable(each := getattr(commands, name))]
    sections = {
        "In `rigbus`": [getattr(rigbus, name) for name in rigbus.__all__],
        "In `rigbus.commands`": builders,
        "In `rigbus.testing`": [Bench],
        "What those take and give": _RETURNED,
    }
    parts = [_HEAD]
    for title, members in sections.items():
        parts.append(f"## {title}\n")
        parts += [part for member in members for part in _described(member)]
    return "\n".join(parts)


def _described(member: Any) -> Iterator[str]:
    node = ast.parse(textwrap.dedent(inspect.getsource(member))).body[0]
    assert isinstance(node, ast.ClassDef | ast.FunctionDef)
    yield f"### `{node.name}`\n"
    if isinstance(node, ast.FunctionDef):
        yield f"`{_signature(node)}`\n"
    if text := ast.get_docstring(node):
        paragraphs, notes = _parts(text)
        yield "\n\n".join(paragraphs + ["\n".join(notes)] * bool(notes)) + "\n"
    if isinstance(node, ast.ClassDef) and (items := list(_members(node))):
        yield "\n".join(items) + "\n"


def _members(cls: ast.ClassDef) -> Iterator[str]:
    for node, following in itertools.zip_longest(cls.body, cls.body[1:]):
        if isinstance(node, ast.FunctionDef):
            name, text = node.name, ast.get_docstring(node)
            is_property = any("property" in ast.unparse(each) for each in node.decorator_list)
            shown = f"{name}: {_annotation(node.returns)}" if is_property else _signature(node)
        elif isinstance(node, ast.AnnAssign):
            name = ast.unparse(node.target)
            shown = f"{name}: {_annotation(node.annotation)}"
            is_told = isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant)
            text = ast.literal_eval(following.value) if is_told else None  # type: ignore[union-attr]
        else:
            continue
        if not name.startswith("_") and f"{cls.name}.{name}" not in _INTERNAL:
            paragraphs, notes = _parts(text or "")
            yield "\n    ".join([" ".join([f"- `{shown}`", *paragraphs]), *notes])


def _signature(function: ast.FunctionDef) -> str:
    arguments = function.args
    for listed in (arguments.posonlyargs, arguments.args):
        listed[:] = [each for each in listed if each.arg not in ("self", "cls")]
    for argument in ast.walk(arguments):
        if isinstance(argument, ast.arg) and argument.annotation:
            argument.annotation = ast.Name(_annotation(argument.annotation))
    returns = _annotation(function.returns)
    return f"{function.name}({ast.unparse(arguments)})" + f" -> {returns}" * (returns != "None")


def _annotation(node: ast.expr | None) -> str:
    return (
        str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node or ast.Name("None"))
    )


def _parts(text: str) -> tuple[list[str], list[str]]:
    """A docstring's paragraphs, and its notes of the form `name: text` as the items of a list."""
    parts = [" ".join(part.split()) for part in re.split(rf"\n\n|\n(?={_NOTE})", text)]
    notes = [f"- `{part.replace(': ', '`: ', 1)}" for part in parts if re.match(_NOTE, part)]
    return [part for part in parts if part and not re.match(_NOTE, part)], notes


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
