"""An experiment folder of the G4 Designer: from the names in trials to the files they mean.

A trial names a `.mat` companion. `currentExp.mat` lists each companion beside its binary file.
"""

import itertools
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rigbus.errors import InputError
from rigbus.parsing.finder import Finder, last_part
from rigbus.parsing.names import Names
from rigbus.parsing.problems import Problems
from rigbus.protocol.g4p.mat import read_struct

INDEX = "currentExp.mat"

_WHOLE_FOLDER = "copy the whole experiment folder, or save it anew from the Designer"


@dataclass(frozen=True)
class FolderKind:
    """One kind of file in an experiment folder, and where the index lists it."""

    noun: str
    folder: str
    section: str
    names: str
    lists: tuple[str, ...]


PATTERN = FolderKind("pattern", "Patterns", "pattern", "pattNames", ("patternList",))
POSITION = FolderKind(
    "position function", "Functions", "function", "functionName", ("functionList",)
)
OUTPUT = FolderKind(
    "AO function",
    "Analog Output Functions",
    "aoFunction",
    "aoFunctionName",
    ("aoFunctionList", "aoList"),
)


class MissingFileError(InputError):
    """The error for a file that the index lists but that is not there."""


def g4p_in(path: Path) -> Path:
    """The .g4p file that a path means: itself, or the only one in that folder."""
    if not path.is_dir():
        return path
    names = itertools.chain(*Finder(path).listing(path).values())
    # macOS leaves a hidden namesake beside each file that it copies to a shared disk.
    found = [name for name in names if name.lower().endswith(".g4p") and name[0] != "."]
    if not found:
        raise InputError("this folder holds no .g4p file; give an experiment's folder, or a file")
    if len(found) > 1:
        raise InputError(f"this folder holds {', '.join(found)}; give the path of one")
    return path / found[0]


class Folder:
    """A Designer's experiment folder, whose index gives the file for each name."""

    def __init__(self, path: Path, problems: Problems) -> None:
        self._finder, self._problems = Finder(path), problems
        self._listed: dict[FolderKind, tuple[Names, list[tuple[str, str]]]] = {}
        self.ids: dict[str, int] = {}
        """For each binary that was asked for, its place in the index, which the Conductor sends."""
        self._sections: dict[str, Any] | None = None
        self.index = self._file(INDEX)
        with problems.about(self.index or problems.path).catching():
            if self.index is None:
                raise InputError(f"there is no {INDEX} beside it; {_WHOLE_FOLDER}")
            self._sections = read_struct(self.index, "currentExp")

    def binary(self, kind: FolderKind, written: str) -> Path | None:
        """The binary file that a trial's name means. Raises InputError if there is none.

        It is None if the index is faulty, which has been reported.
        """
        if self._sections is None:
            return None
        if kind not in self._listed:
            self._listed[kind] = self._read_list(kind, self._sections.get(kind.section))
        names, files = self._listed[kind]
        if (name := names.find(_stem(written))) is None:
            raise InputError(
                f"{INDEX} does not list the {kind.noun} '{written}'; save the experiment anew "
                "from the Designer"
            )
        if self._file(kind.folder, f"{name}.mat") is None:
            raise InputError(f"the companion {kind.folder}/{name}.mat is missing; {_WHOLE_FOLDER}")
        number, file = next((n, file) for n, (each, file) in enumerate(files, 1) if each == name)
        if (path := self._file(kind.folder, file)) is None:
            missing = f"{kind.folder}/{file}, the {kind.noun} '{name}', is missing"
            raise MissingFileError(f"{missing}; {_WHOLE_FOLDER}")
        self.ids.setdefault(str(path), number)
        return path

    def _file(self, *parts: str) -> Path | None:
        """Find a file in this folder alone, since every experiment has a pat0001.pat."""
        return next(filter(os.path.isfile, self._finder.under(self._finder.folder, parts)), None)

    def _read_list(self, kind: FolderKind, section: Any) -> tuple[Names, list[tuple[str, str]]]:
        section = section if isinstance(section, dict) else {}
        names = [_stem(name) for name in _texts(section.get(kind.names))]
        files = [last_part(file) for key in kind.lists for file in _texts(section.get(key))]
        if len(names) != len(files):
            raise InputError(
                f"{INDEX} has {len(names)} {kind.noun} names for {len(files)} files; save the "
                "experiment anew from the Designer"
            )
        for position, file in enumerate(files, start=1):
            if re.findall(r"[1-9]\d*", file)[:1] != [str(position)]:
                self._problems.warn(
                    f"{INDEX} lists {file} as {kind.noun} {position}. rigbus plays that file, "
                    "but the Conductor may have played another; number them from 1 without gaps"
                )
                break
        return Names(names), list(zip(names, files, strict=True))


def _stem(name: str) -> str:
    return last_part(name).removesuffix(".mat")


def _texts(cells: Any) -> list[str]:
    """The texts of a cell array, column by column, without the Designer's empty padding."""
    if not isinstance(cells, list):
        return [cells] if isinstance(cells, str) else []
    return [cell for column in zip(*cells, strict=True) for cell in column if isinstance(cell, str)]
