"""What is noted about a run's animal, and where the run is filed.

The fields are the G4 Conductor's. A lab keeps its spelling uniform with a YAML file that lists
the values allowed for any of them. A list under a new name adds a field.
"""

import itertools
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

import yaml

from rigbus.errors import InputError, Problem, ProblemsError
from rigbus.files import safe_name
from rigbus.parsing.decoding import read_text
from rigbus.parsing.problems import Problems
from rigbus.words import nearest

Fields = Mapping[str, tuple[str, ...]]
"""Each field's allowed values, in the order of a form. With none, any text is allowed."""

FIELDS: Fields = {
    "experimenter": (),
    "experiment_type": ("Flight", "Camera walk", "Chip walk"),
    "fly_name": (),
    "fly_genotype": (),
    "fly_age": (),
    "fly_sex": (),
    "experiment_temp": (),
    "rearing_protocol": (),
    "light_cycle": (),
    "comments": (),
}

_FORMAT_VERSIONS = ("1", "1.0")
_NUMBERED_FLY = re.compile(r"fly(\d+)", re.IGNORECASE)


def read_fields(lists: Path | None, problems: Problems | None = None) -> Fields:
    """The metadata fields, with the allowed values of a lab's file. Raises ProblemsError.

    Any warning is added to `problems`.
    """
    if lists is None:
        return FIELDS
    fields = dict(FIELDS)
    for key, node in _entries(problems.about(lists) if problems else Problems(lists)):
        if key.value == "format_version":
            if node.value not in _FORMAT_VERSIONS:
                raise _bad(lists, key, "this format_version is not known here; upgrade rigbus")
        elif _is_list_of_text(node):
            fields[key.value] = tuple(item.value for item in node.value)
        else:
            raise _bad(lists, key, f"'{key.value}' must be a list of values, such as [a, b]")
    return fields


def _entries(problems: Problems) -> list[tuple[yaml.Node, yaml.Node]]:
    """The keys and values of a lab's metadata file, as YAML nodes.

    Nodes keep values as written: loaded as data, the light cycle 12:12 would become 732.
    """
    lists = problems.path
    if not os.path.lexists(lists):
        raise _bad(lists, None, "it was not found; correct `metadata` in the rig file")
    try:
        root = yaml.compose(read_text(problems), yaml.BaseLoader)
    except ProblemsError as error:
        raise ProblemsError([replace(each, file=str(lists)) for each in error.problems]) from None
    except RecursionError:
        raise _bad(lists, None, "it is nested too deeply; write one list for each field") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        message = f"this is not YAML ({getattr(error, 'problem', 'bad text')}); correct it"
        problem = Problem("error", message, str(lists), mark and mark.line + 1)
        raise ProblemsError([problem]) from error
    if not isinstance(root, yaml.MappingNode):
        raise _bad(lists, root, "write a list for each field, such as `fly_sex: [female, male]`")
    return list(root.value)


def _is_list_of_text(node: yaml.Node) -> bool:
    return isinstance(node, yaml.SequenceNode) and all(
        isinstance(item, yaml.ScalarNode) for item in node.value
    )


def _bad(lists: Path, node: yaml.Node | None, message: str) -> ProblemsError:
    line = node.start_mark.line + 1 if node else None
    return ProblemsError([Problem("error", message, str(lists), line)])


def check_metadata(values: Mapping[str, object], fields: Fields = FIELDS) -> dict[str, str]:
    """Check a run's metadata, and return the values that are not blank, spelt as listed.

    Raises InputError naming every fault.
    """
    checked, faults = {}, []
    for name, value in values.items():
        text = "" if value is None else str(value).strip()
        allowed = {choice.casefold(): choice for choice in fields.get(name, ())}
        if name not in fields:
            faults.append(f"there is no metadata field '{name}'; {nearest(name, fields)}")
        elif text and allowed and text.casefold() not in allowed:
            faults.append(f"'{text}' is not a listed {name}; {nearest(text, fields[name])}")
        elif text:
            checked[name] = allowed.get(text.casefold(), text)
    if faults:
        raise InputError("\n".join(faults))
    return checked


def next_fly_name(data: Path, day: date) -> str:
    """The next animal's name: one past the highest of fly001, fly002... filed under a day."""
    names = (folder.name for folder in (data / f"{day:%Y-%m-%d}").glob("*"))
    numbers = (int(match[1]) for name in names if (match := _NUMBERED_FLY.fullmatch(name)))
    return f"fly{max(numbers, default=0) + 1:03}"


def run_folder(data: Path, fly_name: str, protocol_name: str, start: datetime) -> Path:
    """A new run's folder, `data/<date>/<fly>/<time>_<protocol>`, numbered if that exists."""
    animal = data / f"{start:%Y-%m-%d}" / safe_name(fly_name)
    name = f"{start:%H%M%S}_{safe_name(protocol_name, limit=40)}"
    candidates = (animal / (f"{name}_{n}" if n > 1 else name) for n in itertools.count(1))
    return next(folder for folder in candidates if not folder.exists())
