"""Reading a G4 Designer experiment. Nothing in its folder is changed.

The file has no lines, so each problem names its row as the Designer does.
"""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rigbus.arena.display import CLOSED_LOOP_MODES, FUNCTION_MODES, mode_refusal
from rigbus.arena.generations import DESIGNER_GENERATION
from rigbus.arena.geometry import Arena
from rigbus.arena.patterns import inspect_pattern
from rigbus.errors import InputError
from rigbus.parsing.problems import Problems
from rigbus.protocol.g4p.folder import (
    OUTPUT,
    PATTERN,
    POSITION,
    Folder,
    FolderKind,
    MissingFileError,
    g4p_in,
)
from rigbus.protocol.g4p.mat import read_struct
from rigbus.protocol.model import Block, Command, Condition, Display, ProtocolModel, Step, Wait
from rigbus.protocol.options import RunOptions
from rigbus.rig.reader_arena import MAX_ROWS

_OUTPUTS = ("AO2 function", "AO3 function", "AO4 function", "AO5 function")
_COLUMNS = (
    *("mode", "pattern", "position function", *_OUTPUTS),
    *("frame index", "frame rate", "gain", "offset", "duration"),
)
_I16, _U16 = (-32768, 32767), (0, 65535)
_USUAL_COLUMNS = 12
_MEND = "mend it in the Designer"

Cells = dict[str, Any]


def read_g4p(problems: Problems, options: RunOptions) -> ProtocolModel:
    """Read the .g4p file or folder at `problems.path`. Raises InputError if it has no plan."""
    path = g4p_in(problems.path)
    problems = problems.about(path)
    fields = read_struct(path, "exp_parameters")
    reader = _RowReader(Folder(path.parent, problems), problems, options.stand_ins)
    trials = {
        f"condition_{number}": row
        for number, row in enumerate(_rows(fields, "block_trials"), start=1)
    }
    if not trials:
        raise InputError("the experiment has no conditions; add one in the Designer")
    rows = _phase(fields, "pretrial") | trials
    rows |= _phase(fields, "intertrial") | _phase(fields, "posttrial")
    conditions = {name: reader.condition(name, row) for name, row in rows.items()}
    block = Block(
        tuple(trials),
        _needed(fields, "repetitions", (1, 2**31)),
        "block" if _whole(fields, "is_randomized", (0, 1)) else None,
        "intertrial" if "intertrial" in rows else None,
    )
    before = [Step("pretrial", "pretrial")] if "pretrial" in rows else []
    after = [Step("posttrial", "posttrial")] if "posttrial" in rows else []
    rates = [_whole(fields, f"chan{channel}_rate", (0, 1_000_000)) or 0 for channel in (1, 2, 3, 4)]
    name = fields.get("experiment_name")
    return ProtocolModel(
        name=name if isinstance(name, str) else path.stem,
        dialect="g4p",
        path=path,
        conditions=conditions,
        order=(*before, block, *after),
        arena=Arena(
            DESIGNER_GENERATION,
            _needed(fields, "num_rows", (1, MAX_ROWS)),
            _columns(reader.patterns),
        ),
        arena_setup={"ai_rates": rates},
        file_ids=reader.folder.ids,
        companions=(("index", reader.folder.index),) if reader.folder.index else (),
    )


def _rows(fields: Cells, name: str) -> list[Cells]:
    rows = fields.get(name) or []
    if not isinstance(rows, list) or any(len(row) < len(_COLUMNS) for row in rows):
        raise InputError(f"'{name}' is not a table of trials; save the file anew from the Designer")
    return [dict(zip(_COLUMNS, map(_cell, row), strict=False)) for row in rows]


def _cell(value: Any) -> Any:
    """A cell's value, or None for the dashes with which the Designer can fill unused cells."""
    return (value.strip() if value.strip("- ") else None) if isinstance(value, str) else value


def _phase(fields: Cells, name: str) -> dict[str, Cells]:
    rows = _rows(fields, name)
    return {name: rows[0]} if rows and rows[0]["mode"] is not None else {}


def _number(cells: Cells, name: str) -> float | None:
    if (value := cells.get(name)) is None:
        return None
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"the {name} must be a number, not {value!r:.40}; {_MEND}")


def _whole(cells: Cells, name: str, limits: tuple[int, int]) -> int | None:
    if (number := _number(cells, name)) is None:
        return None
    if not (number.is_integer() and limits[0] <= number <= limits[1]):
        raise InputError(
            f"the {name} must be a whole number from {limits[0]} to {limits[1]}, not {number:g}; "
            + _MEND
        )
    return int(number)


def _needed(cells: Cells, name: str, limits: tuple[int, int]) -> int:
    if (number := _whole(cells, name, limits)) is None:
        raise InputError(f"the {name} is empty; fill it in, in the Designer")
    return number


def _columns(patterns: list[Path]) -> int:
    """The arena's columns, taken from its patterns because the file gives only its rows."""
    for path in patterns:
        try:
            return inspect_pattern(path).columns
        except InputError:
            continue  # it is reported with the other faults of patterns
    return _USUAL_COLUMNS


@dataclass
class _RowReader:
    """Reads the rows of a Designer's trial table into conditions."""

    folder: Folder
    problems: Problems
    stand_ins: bool
    patterns: list[Path] = field(default_factory=list)

    def condition(self, name: str, cells: Cells) -> Condition:
        """Read one row as a condition. A faulty row is reported, and keeps its length."""
        command: Command = Wait(0.0)
        with self.problems.catching(subject=name):
            duration_s = self._duration(name, cells)
            command = Wait(duration_s or 0.0)
            command = self._display(name, cells, duration_s) or command
        return Condition(name, (command,))

    def _duration(self, name: str, cells: Cells) -> float | None:
        duration_s = _number(cells, "duration")
        if duration_s is None and _number(cells, "mode") not in FUNCTION_MODES:
            raise InputError("the duration is empty; fill it in, in the Designer")
        if duration_s is not None and (duration_s < 0 or (duration_s == 0 and name != "pretrial")):
            raise InputError(
                f"the duration is {duration_s:g}, and only a pretrial may wait for the operator; "
                "make it more than 0"
            )
        return duration_s

    def _display(self, name: str, cells: Cells, duration_s: float | None) -> Display | None:
        mode = _needed(cells, "mode", _U16)
        if refusal := mode_refusal(DESIGNER_GENERATION, mode):
            raise InputError(refusal)
        params = {"mode": mode} | self._motion(name, cells, mode)
        is_random = str(cells["frame index"]).lower() == "r"
        index = None if is_random else _whole(cells, "frame index", _U16)
        # To the Conductor, 0 is the mark for a random frame, which its intertrial takes as such.
        is_random |= index == 0 and name == "intertrial"
        if not is_random:
            params["frame_index"] = 1 if index is None else index
        pattern = self._pattern(cells)
        function = self._function(name, cells, mode)
        outputs = [cells[column] and self._file(OUTPUT, cells, column) for column in _OUTPUTS]
        if pattern is None:
            return None
        ao_functions = tuple(str(path) if path else None for path in outputs)
        return Display(
            pattern,
            duration_s,
            params,
            random_frame=is_random,
            function=str(function) if function else None,
            ao_functions=ao_functions if any(ao_functions) else (),
        )

    def _motion(self, name: str, cells: Cells, mode: int) -> dict[str, int]:
        given = {key: _whole(cells, key, _I16) for key in ("gain", "offset")}
        if mode == 2:
            given["frame_rate"] = _needed(cells, "frame rate", _I16)
        if mode in CLOSED_LOOP_MODES and given["gain"] is None:
            self.problems.warn(
                f"{name}: with no gain, the Host keeps the last that it had; set one"
            )
        return {key: value for key, value in given.items() if value is not None}

    def _pattern(self, cells: Cells) -> str | None:
        try:
            path = self._file(PATTERN, cells, "pattern")
        except MissingFileError:
            if self.stand_ins:
                return str(cells["pattern"])
            raise
        self.patterns += [path] if path else []
        return str(path) if path else None

    def _function(self, name: str, cells: Cells, mode: int) -> Path | None:
        if mode in FUNCTION_MODES:
            return self._file(POSITION, cells, "position function")
        if cells["position function"] is not None:
            self.problems.warn(f"{name}: mode {mode} does not play its position function; clear it")
        return None

    def _file(self, kind: FolderKind, cells: Cells, column: str) -> Path | None:
        if not isinstance(written := cells[column], str):
            raise InputError(f"it names no {column}; choose one in the Designer")
        return self.folder.binary(kind, written)
