"""StimControl's channel table, as the `outputs` and `inputs` of a DAQ."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from rigbus.errors import InputError
from rigbus.parsing.decoding import read_text
from rigbus.parsing.problems import Problems, refusal

_COLUMNS = ("portNum", "ioType", "Device", "Label")
_LINE = re.compile(r"a([io])\d{1,3}|port\d/line\d{1,2}", re.ASCII)
_NUMBER = r"([+-]?\d{1,3}(?:\.\d{1,9})?)"
_RANGE = re.compile(rf"\[\s*+{_NUMBER}[\s,]++{_NUMBER}\s*+]", re.ASCII)
_WIRING = {"singleended": "rse", "singleendednonreferenced": "nrse", "differential": "differential"}
_CELSIUS_A_VOLT, _CELSIUS_AT_ZERO = 12, -2
_LONGEST_PART = 28


@dataclass
class ChannelTable:
    """Each channel's settings by its name, `Device_Label`, and the note that its row had."""

    outputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    inputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)


def read_channel_table(problems: Problems, model: str, cameras: Collection[str]) -> ChannelTable:
    """Read a table, and warn of each row that is left out or changed. Raises ProblemsError.

    cameras: the targets whose digital lines have each edge recorded.
    """
    table, rows_of_lines = ChannelTable(), dict[str, int]()
    for number, row in _rows(problems):
        try:
            kind, settings = _channel(row, model)
            if (first := rows_of_lines.setdefault(settings["line"], number)) != number:
                raise InputError(f"line {first} has that port too; remove one")
        except InputError as error:
            problems.warn(f"the row for '{row['portNum'][:40]}' was left out: {error}", number)
            continue
        device, label = _name_part(row["Device"], "_"), _name_part(row["Label"] or kind, "-")
        name = f"{device}_{label}"
        if name in table.notes:
            name = f"{name}{number}"
            problems.warn(f"another row has this Device and Label, so this one is '{name}'", number)
        if device in cameras and settings["line"].startswith("port"):
            settings["pulses"] = True
        (table.outputs if kind == "output" else table.inputs)[name] = settings
        table.notes[name] = " ".join(row.get("channelName", "").split())
    if not table.notes:
        raise refusal("none of its rows gives a channel; fill in their `Device` and `Label`", 1)
    return table


def _rows(problems: Problems) -> Iterator[tuple[int, dict[str, str]]]:
    text = read_text(problems)
    # A spreadsheet saves with semicolons or tabs in some regions.
    reader = csv.reader(io.StringIO(text), delimiter=max(",;\t", key=text.partition("\n")[0].count))
    try:
        header = [cell.strip() for cell in next(reader, [])]
        if missing := [column for column in _COLUMNS if column not in header]:
            raise refusal(
                f"this is not a channel table of the present kind, since it has no column "
                f"{', '.join(missing)}; give the one that StimControl uses now",
                1,
            )
        for cells in reader:
            row = dict(zip(header, map(str.strip, cells), strict=False))
            if any(row.values()):
                yield reader.line_num, dict.fromkeys(_COLUMNS, "") | row
    except csv.Error as error:
        raise refusal(f"this is not CSV ({error}); save it again", reader.line_num) from None


def _channel(row: Mapping[str, str], model: str) -> tuple[str, dict[str, Any]]:
    """Whether a row is an input or an output, and its settings. Raises InputError."""
    line, kind = row["portNum"].lower(), row["ioType"].lower()
    if not (found := _LINE.fullmatch(line)):
        raise InputError("write `portNum` like ai0, ao0 or port0/line0")
    if kind not in ("input", "output") or found[1] not in (None, kind[0]):
        raise InputError("make its `ioType` input or output, as its port allows")
    if not row["Device"]:
        raise InputError("give it a `Device`")
    settings: dict[str, Any] = {"line": line}
    if not found[1]:
        if model.startswith("USB-600"):
            raise InputError(f"a {model} has no sample clock for digital lines; use an X Series")
        if not line.startswith("port0/"):
            raise InputError("only port0 has a sample clock; move it there")
        return kind, settings
    if written := row.get("Range"):
        if not (limits := _RANGE.fullmatch(written)) or float(limits[1]) >= float(limits[2]):
            raise InputError("write its `Range` like [-5 5]")
        settings["range"] = [float(limits[1]), float(limits[2])]
    if kind == "output":
        if not settings.get("range", [0])[0] <= 0 <= settings.get("range", [0])[-1]:
            raise InputError("it rests at 0 V, so make its `Range` hold that")
        return kind, settings
    if written := row.get("TerminalConfig"):
        if written.lower() not in _WIRING:
            raise InputError("make its `TerminalConfig` SingleEnded or Differential")
        settings["wiring"] = _WIRING[written.lower()]
    if row["Device"] == "QST" and row["Label"].lower().startswith("thermode"):
        if "range" in settings:
            settings["range"] = [_CELSIUS_A_VOLT * v + _CELSIUS_AT_ZERO for v in settings["range"]]
        settings |= {"unit": "°C", "scale": _CELSIUS_A_VOLT, "offset": _CELSIUS_AT_ZERO}
    return kind, settings


def _name_part(text: str, gap: str) -> str:
    """Half of a channel's name. The label has no underscore, so the last one parts the two."""
    return re.sub("[^A-Za-z0-9]", gap, text[:_LONGEST_PART])
