"""Where patterns and functions are sought: a protocol's library, then the labs' usual places."""

import itertools
from functools import cached_property
from pathlib import Path

from rigbus.arena.geometry import Arena
from rigbus.parsing.finder import Finder, Found
from rigbus.parsing.problems import Problems
from rigbus.protocol.model import ProtocolModel


class PatternSearch:
    """Finds the files of a protocol's patterns and functions."""

    def __init__(self, model: ProtocolModel, arena: Arena, problems: Problems) -> None:
        self._model, self._arena, self._problems = model, arena, problems
        self._finder = Finder(model.path.parent)
        self._warned: set[Path] = set()

    @cached_property
    def _library(self) -> list[Found]:
        written = self._model.pattern_library
        return self._finder.folders(written) if written else []

    @cached_property
    def _usual(self) -> list[Path]:
        finder, arena = self._finder, str(self._arena)
        beside = [f"{self._model.path.stem}_patterns", "functions", "analog output functions"]
        above = [
            ["patterns"],
            ["patterns", arena, "patterns"],
            ["patterns", "reference", f"{arena}_{self._arena.column_order}"],
        ]
        places = [(finder.folder, [name]) for name in beside]
        places += itertools.product(finder.parents, above)
        return [path for base, parts in places for path in finder.under(base, parts)]

    def find(self, written: str, suffix: str, line: int | None) -> Path | None:
        library = [folder.path for folder in self._library]
        found = self._finder.file(written, suffix, library=library, elsewhere=self._usual)
        if found is None:
            return None
        moved = found.searched or Found(found.path.parent, True) in self._library
        if moved and found.path.parent not in self._warned:
            self._warned.add(found.path.parent)
            self._problems.warn(
                f"'{written}' is not where the protocol says, so {found.path} was taken, as others "
                "in that folder may be; name the folder as `pattern_library`",
                line,
            )
        return found.path

    def missing(self, what: str, written: str) -> str:
        library = self._model.pattern_library
        lost = f", nor was the pattern_library '{library}'" if library and not self._library else ""
        return f"the {what} '{written}' was not found{lost}"
