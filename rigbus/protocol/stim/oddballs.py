"""The oddball that a bracket with `^.` stands for."""

from typing import Literal

from rigbus.errors import InputError
from rigbus.protocol.model import Oddball
from rigbus.protocol.oddball import deviant_count
from rigbus.protocol.stim.brackets import IN_TURN, SHUFFLED, Bracket
from rigbus.protocol.stim.definitions import NamedStimulus
from rigbus.protocol.stim.lines import StimFile

_DISTRIBUTIONS: tuple[Literal["even", "random", "semirandom"], ...] = (
    "even",
    "random",
    "semirandom",
)


def oddball_of(
    bracket: Bracket, file: StimFile, line: int
) -> tuple[Oddball | None, list[NamedStimulus | Bracket]]:
    """The rule, and the standard with the deviants that get a turn. Raises InputError.

    The rule is None if no deviant does.
    """
    given, (standard, *deviants) = bracket.given, bracket.members
    if len(deviants) > 1:
        raise InputError("several deviants go in one bracket; write `A ^.2 (B |> C)`")
    if "OddDistr" not in given:
        raise InputError("an oddball needs `OddDistr`: 0 for even, 1 random, or 2 semirandom")
    distribution = _DISTRIBUTIONS[int(given["OddDistr"])]
    if (distribution == "semirandom") != ("OddMinDist" in given):
        raise InputError("`OddDistr2` and `OddMinDist` go together; give both or neither")
    listed, is_shuffled = deviants[0], False
    if isinstance(listed, Bracket) and listed.operator in (IN_TURN, SHUFFLED):
        deviants = [Bracket([member], given=listed.given) for member in listed.members]
        is_shuffled = listed.operator == SHUFFLED
    slots, distance = int(given.get("nStims", 1)), int(given.get("OddMinDist", 0))
    rule = Oddball(
        bracket.fraction, distribution, distance, "shuffled" if is_shuffled else "in_turn"
    )
    if (count := deviant_count(rule, slots)) < len(deviants):
        file.warn(
            f"{bracket.fraction:.0%} of `nStims{slots}` leaves {count} slots for deviants, so one "
            "is never played; raise `nStims`, which counts all the slots",
            line,
        )
    if count and distance >= slots // count:
        raise InputError(
            f"`OddMinDist{distance}` does not fit {count} deviants in {slots} slots; use at most "
            f"`OddMinDist{slots // count - 1}`, or a lower share"
        )
    return rule if count else None, [standard, *deviants[:count]]
