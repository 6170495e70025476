"""Parsing a tree file's trial line into brackets, with the groups that it names put in."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from rigbus.errors import InputError
from rigbus.protocol.stim.definitions import GROUP, NamedStimulus
from rigbus.protocol.stim.keys import KeyTable, StimKey
from rigbus.protocol.stim.lines import StimFile, quoted

MAX_NESTING = 24
TOGETHER, IN_ORDER, ODDBALL, IN_TURN, SHUFFLED = "&", ">", "^", "|>", "|"

BRACKET_KEYS = KeyTable(
    StartDel=StimKey(0),
    RepDel=StimKey(0),
    nStims=StimKey(1, 1, whole=True),
    OddDistr=StimKey(None, 0, 2, whole=True),
    OddMinDist=StimKey(None, whole=True),
)
TRIAL_KEYS = KeyTable(
    tPre=StimKey(1000),
    tPost=StimKey(5000, 1, alias="tPostOnset"),
    nTrialRuns=StimKey(1, 1, whole=True),
)

_TOKEN = re.compile(r"[()&>]|\|>?|\^\.?[0-9]*|[^\s()&>|^]+")
_OPERATOR = re.compile(r"[&>]|\|>?|\^\.[0-9]{1,9}")
_MOST_NAMES_COMPARED = 200


@dataclass
class Bracket:
    """What one pair of brackets holds, or a whole line."""

    members: "list[NamedStimulus | Bracket]" = field(default_factory=list)
    operator: str = TOGETHER
    fraction: float = 0.0
    given: dict[str, float] = field(default_factory=dict)


class BracketParser:
    """Parses the lines of one file. Each fault of a token is reported, and then parsing goes on."""

    def __init__(self, file: StimFile, definitions: Mapping[str, NamedStimulus]) -> None:
        self._file, self._definitions = file, definitions
        self._line = 0
        self._trial_keys: dict[str, float] = {}
        self._groups: list[str] = []
        self._is_sound = True
        self.named: dict[str, NamedStimulus] = {}
        """The definitions that trial lines have named, even faulty lines."""
        for group in definitions.values():
            if group.type == GROUP and group.is_sound:
                self._groups = [group.name]
                group.is_sound = self._parse(group.text, group.line) is not None
        self._groups = []
        self.named.clear()

    def trial(self, text: str, line: int) -> tuple[Bracket | None, dict[str, float]]:
        """A trial line's tree, which is None if it is faulty, and the trial's own keys."""
        self._trial_keys = {}
        return self._parse(text, line), self._trial_keys

    def _parse(self, text: str, line: int) -> Bracket | None:
        self._line, self._is_sound, errors = line, True, self._file.errors
        with self._file.catching(line):
            tree = self._bracket(self._tokens(text), 0, None)
            if self._is_sound and self._file.errors == errors:
                return tree
        return None

    def _tokens(self, text: str) -> Iterator[str]:
        tokens = _TOKEN.findall(text)
        self._file.grow(len(tokens), self._line)
        return iter(tokens)

    def _bracket(self, tokens: Iterator[str], depth: int, closer: str | None) -> Bracket:
        if depth > MAX_NESTING:
            raise InputError(
                f"brackets and groups are past the limit of {MAX_NESTING} deep; flatten"
            )
        bracket, errors = Bracket(), self._file.errors
        joins: list[str] = []
        """Each operator as written, and "" for each member."""
        while (token := next(tokens, None)) != closer:
            if token is None or token == ")":
                raise InputError("its brackets do not pair up; add or remove a `)`")
            if _OPERATOR.fullmatch(token):
                joins.append(token)
            elif token == "(" or token in self._definitions:
                bracket.members.append(self._member(token, tokens, depth))
                joins.append("")
            else:
                with self._file.catching(self._line):
                    self._take_key(token, bracket)
        if self._file.errors == errors:
            with self._file.catching(self._line):
                _set_operator(bracket, joins)
        return bracket

    def _member(self, token: str, tokens: Iterator[str], depth: int) -> NamedStimulus | Bracket:
        if token == "(":
            return self._bracket(tokens, depth + 1, ")")
        definition = self.named[token] = self._definitions[token]
        self._is_sound &= definition.is_sound
        if definition.type != GROUP or not definition.is_sound:
            return definition
        if token in self._groups:
            cycle = " holds ".join(map(quoted, [*self._groups[self._groups.index(token) :], token]))
            raise InputError(f"there is a cycle of groups: {cycle}; remove one from the other")
        self._groups.append(token)
        try:
            return self._bracket(self._tokens(definition.text), depth + 1, None)
        finally:
            self._groups.pop()

    def _take_key(self, token: str, bracket: Bracket) -> None:
        if found := BRACKET_KEYS.value(token):
            values = bracket.given
        elif found := TRIAL_KEYS.value(token):
            values = self._trial_keys
            if self._groups:
                raise InputError(f"{quoted(token)} is a trial's key; move it to the trial's line")
        else:
            keys = TRIAL_KEYS if TRIAL_KEYS.named(token) else BRACKET_KEYS
            names = list(self._definitions)[:_MOST_NAMES_COMPARED]
            raise keys.unknown(token, [*names, *TRIAL_KEYS.keys])
        if found[0] in values:
            raise InputError(f"`{found[0]}` is given twice; remove one, or add brackets")
        values[found[0]] = found[1]


def _set_operator(bracket: Bracket, joins: list[str]) -> None:
    operators = set()
    for before, after in zip([None, *joins], [*joins, None], strict=True):
        if (before and after != "") or (after and before != ""):
            raise InputError(
                f"`{before or after}` needs a stimulus on each side; add it, or remove it"
            )
        if before or before == after == "":
            operators.add(before or TOGETHER)
    if len(operators) > 1:
        raise InputError(
            f"{' and '.join(map(quoted, sorted(operators)))} are mixed, and neither comes first; "
            "add brackets (names with only a space between them are joined by `&`)"
        )
    for operator in operators:
        bracket.operator = ODDBALL if operator.startswith(ODDBALL) else operator
        bracket.fraction = float(operator[1:]) if bracket.operator == ODDBALL else 0.0
