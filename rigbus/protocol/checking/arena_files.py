"""Checking a protocol's patterns and functions, and giving each the id that cues carry."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from rigbus.arena import patterns
from rigbus.arena.functions import FUNCTION_KINDS, Function, read_function
from rigbus.arena.geometry import Arena
from rigbus.arena.pattern_header import PatternHeader
from rigbus.errors import InputError
from rigbus.parsing.finder import last_part
from rigbus.parsing.problems import Problems
from rigbus.protocol.checking.descriptions import made_function, made_pattern
from rigbus.protocol.checking.inputs import OR_STAND_INS, Inputs
from rigbus.protocol.checking.pattern_search import PatternSearch
from rigbus.protocol.model import Display, ProtocolModel
from rigbus.protocol.options import RunOptions
from rigbus.service_names import ARENA
from rigbus.stimuli.descriptions import is_description

MAX_STAND_INS = 1000


@dataclass(frozen=True)
class PatternFile:
    """A pattern that a display names, with what is known of its file."""

    name: str
    key: str | None = None
    header: PatternHeader | None = None
    """None for a pattern that is only on a card, or is faulty."""
    stands_in: bool = False

    @property
    def frames(self) -> int | None:
        """The frame count of the real pattern, if that is known."""
        return self.header.frames_x if self.header and not self.stands_in else None


@dataclass(frozen=True)
class FunctionFile:
    """A function's file, with the id that cues carry."""

    id: int
    name: str
    key: str
    function: Function


class FileLookup(Protocol):
    """Finds the id and the file of a pattern or function that a display names."""

    def pattern(self, display: Display) -> tuple[int, PatternFile]: ...

    def function(self, written: str, suffix: str, line: int | None) -> FunctionFile: ...


class ArenaFiles:
    """Finds, checks and numbers the patterns and functions of a protocol."""

    def __init__(
        self,
        model: ProtocolModel,
        arena: Arena,
        options: RunOptions,
        inputs: Inputs,
        problems: Problems,
    ) -> None:
        self._arena, self._options, self._inputs, self._problems = arena, options, inputs, problems
        self._search = PatternSearch(model, arena, problems)
        self._patterns_by = arena.facts.patterns_by
        self._fixed_ids = model.file_ids
        self._files: dict[str | int | None, PatternFile] = {}
        self._ids: dict[PatternFile, int] = {}
        self._listed: dict[int, dict[str, Any]] = {}
        self._named: dict[str, PatternFile] = {}
        self._functions: dict[str, dict[Path | str, FunctionFile]] = {".pfn": {}, ".afn": {}}
        self.patterns_used: dict[str | None, tuple[int, PatternFile]] = {}
        self.functions_used: dict[tuple[str, str], FunctionFile] = {}
        """Both by what was written for them, which for a function includes its suffix."""

    def register(self, displays: Iterable[Display]) -> None:
        """Give ids to the patterns of displays, in order of first use, before any is looked up."""
        uses = [(display, self._file(display)) for display in displays]
        if self._patterns_by != "slot":
            for display, file in uses:
                self._number(display, file)
            return
        for display, file in uses:
            if display.pattern_id:
                self._occupy(display.pattern_id, display, file)
        free = (slot for slot in itertools.count(1) if slot not in self._listed)
        for display, file in uses:
            if file not in self._ids:
                self._occupy(slot := next(free), display, file)
                self._problems.warn(
                    f"{file.name} has no pattern_ID, so the card's pattern {slot} is played; "
                    "add one, or use a card that `rigbus card` made for this protocol",
                    display.line,
                )

    def pattern(self, display: Display) -> tuple[int, PatternFile]:
        file = self._file(display)
        slot = display.pattern_id if self._patterns_by == "slot" else None
        self.patterns_used[display.pattern] = slot or self._ids[file], file
        return self.patterns_used[display.pattern]

    def function(self, written: str, suffix: str, line: int | None) -> FunctionFile:
        """Find or make a function's file, and number it, or raise InputError."""
        if (written, suffix) in self.functions_used:
            return self.functions_used[written, suffix]
        known = self._functions[suffix]
        source = self._made_function if is_description(written) else self._found_function
        identity, name, key, function = source(written, suffix, line)
        if identity not in known:
            number = self._id_for(written, (file.id for file in known.values()))
            known[identity] = FunctionFile(number, name, key, function)
        return self.functions_used.setdefault((written, suffix), known[identity])

    def _found_function(
        self, written: str, suffix: str, line: int | None
    ) -> tuple[Path | str, str, str, Function]:
        path = self._search.find(written, suffix, line)
        if path is None:
            raise InputError(f"{self._search.missing('function', written)}; mend the path")
        if (other := path.suffix.lower()) != suffix and other in FUNCTION_KINDS:
            # The two have one layout, so frames would be played as volts, or volts as frames.
            raise InputError(
                f"{path.name} is {FUNCTION_KINDS[other]}, but {FUNCTION_KINDS[suffix]} is "
                f"needed here; name a {suffix} file"
            )
        function = read_function(path)
        return path, path.name, self._inputs.add_file("function", path, ARENA), function

    def _made_function(
        self, description: str, suffix: str, line: int | None
    ) -> tuple[Path | str, str, str, Function]:
        def find(written: str) -> Path:
            if (path := self._search.find(written, "", line)) is None:
                raise InputError(f"{self._search.missing('file', written)}; mend the path")
            self._inputs.add_file("waveform", path)
            return path

        name, data, warnings = made_function(description, suffix, self._arena, find)
        for warning in warnings:
            self._problems.warn(warning, line)
        key = self._inputs.add_made_file("function", name, data, description, ARENA)
        return key, name, key, read_function(data, name)

    def setup(self) -> dict[str, Any]:
        functions, ao_functions = (
            [{"id": file.id, "name": file.name, "file": file.key} for file in known.values()]
            for known in self._functions.values()
        )
        listed = [self._listed[number] for number in sorted(self._listed)]
        return {"patterns": listed, "functions": functions, "ao_functions": ao_functions}

    def _number(self, display: Display, file: PatternFile) -> None:
        """Give a pattern our own number, or the Designer's. A card may then be searched by name."""
        if file in self._ids:
            return
        number = self._ids[file] = self._id_for(display.pattern or "", self._listed)
        self._listed[number] = {"id": number, "name": file.name, "file": file.key}
        if self._patterns_by != "name":
            return
        if display.pattern_id:
            self._listed[number]["fallback_id"] = display.pattern_id
        namesake = self._named.setdefault(file.name, file)
        if namesake.key != file.key and not file.stands_in:
            self._problems.error(
                f"two different patterns are called '{file.name}', and a "
                f"{self._arena.generation} card goes by name; rename one",
                display.line,
            )

    def _id_for(self, written: str, taken: Iterable[int]) -> int:
        return self._fixed_ids.get(written) or max([0, *self._fixed_ids.values(), *taken]) + 1

    def _occupy(self, slot: int, display: Display, file: PatternFile) -> None:
        """Give a pattern a card's slot as its id."""
        self._ids.setdefault(file, slot)
        held = self._listed.setdefault(slot, {"id": slot, "name": file.name, "file": file.key})
        if display.pattern and (held["name"], held["file"]) != (file.name, file.key):
            self._problems.error(
                f"pattern_ID {slot} is given to both '{held['name']}' and '{file.name}', "
                "but a card holds one pattern there; renumber one",
                display.lines.get("pattern_ID", display.line),
            )

    def _file(self, display: Display) -> PatternFile:
        identity = display.pattern or display.pattern_id
        if identity not in self._files:
            line = display.lines.get("pattern", display.line)
            name = last_part(display.pattern or f"pattern {display.pattern_id}")
            name = "the described pattern" if is_description(display.pattern) else name
            self._files[identity] = PatternFile(name)
            with self._problems.catching(line):
                self._files[identity] = self._found(display, name, line)
        return self._files[identity]

    def _found(self, display: Display, name: str, line: int | None) -> PatternFile:
        if display.pattern and is_description(display.pattern):
            return self._made_pattern(display.pattern)
        path = self._search.find(display.pattern, ".pat", line) if display.pattern else None
        return self._checked(path) if path else self._absent(display, name, line)

    def _made_pattern(self, description: str) -> PatternFile:
        name, data, _ = made_pattern(description, self._arena)
        if self._patterns_by == "slot" and not self._options.sim:
            self._problems.warn(
                f"a {self._arena.generation} arena plays what is on its card, whatever a pattern's "
                "description says; write the card again with `rigbus card` after changing one"
            )
        key = self._inputs.add_made_file("pattern", name, data, description, ARENA)
        return PatternFile(name, key, patterns.inspect_pattern(data))

    def _checked(self, path: Path) -> PatternFile:
        header = patterns.inspect_pattern(path)
        patterns.check_pattern(header, self._arena, path.name)
        if header.has_panel_blocks:
            patterns.verify_pattern(path)
        return PatternFile(path.name, self._inputs.add_file("pattern", path, ARENA), header)

    def _absent(self, display: Display, name: str, line: int | None) -> PatternFile:
        missing = self._search.missing("pattern", display.pattern or name)
        if self._options.stand_ins and len(self._files) <= MAX_STAND_INS:
            data = patterns.stand_in_pattern(self._arena, name)
            name = f"{name.removesuffix('.pat')}.pat"
            key = self._inputs.add_stand_in_file("pattern", name, data, ARENA)
            self._inputs.note_stand_in(f"pattern {display.pattern or name}")
            return PatternFile(name, key, patterns.inspect_pattern(data), stands_in=True)
        if self._options.sim or not self._is_on_card(display):
            raise InputError(f"{missing}; mend the path, {OR_STAND_INS}")
        self._problems.warn(f"{missing}, so it is not checked; make sure the card holds it", line)
        return PatternFile(name)

    def _is_on_card(self, display: Display) -> bool:
        """Whether a display names no file, but a card's slot or a name to look for on a card."""
        if display.pattern is None:
            return self._patterns_by != "number"
        is_bare = last_part(display.pattern) == display.pattern
        is_file = not is_bare or display.pattern.lower().endswith(".pat")
        return self._patterns_by == "name" and not is_file
