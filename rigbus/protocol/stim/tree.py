"""The tree dialect: a general line, trials and definitions, with a `~` line between each."""

from collections.abc import Mapping

from rigbus.parsing.problems import refusal
from rigbus.protocol.model import ProtocolModel
from rigbus.protocol.stim.brackets import TRIAL_KEYS, BracketParser
from rigbus.protocol.stim.definitions import GROUP, HEAT, NamedStimulus, read_definitions
from rigbus.protocol.stim.keys import KeyTable, StimKey, plain, seconds
from rigbus.protocol.stim.lines import StimFile
from rigbus.protocol.stim.plan import RunOrderKeys, TrialLine, to_model
from rigbus.protocol.stim.shapes import Shapes
from rigbus.protocol.stim.targets import Targets
from rigbus.protocol.stim.tree_line import TreeLine

_GENERAL = KeyTable(
    nProtRuns=StimKey(1, 1, whole=True),
    rand=StimKey(0, 0, 2, whole=True),
    dPause=StimKey(),
    PrePause=StimKey(0, 0, 1, whole=True),
    **TRIAL_KEYS.keys,
)
_OTHER_SPELLINGS = {"nprotrep": "nProtRuns", "randomize": "rand", "randomise": "rand"}
_USUAL_PAUSE_S = 5.0
_DOUBTFUL_PAUSE = 1000


def section_marks(file: StimFile) -> list[int]:
    """The indices of the `~` lines."""
    return [index for index, line in enumerate(file.lines) if line.text.startswith("~")]


def read_tree(file: StimFile, targets: Targets, pause_unit: str | None) -> ProtocolModel:
    lines, marks = file.lines, section_marks(file)
    if len(marks) != 2:
        raise refusal(
            f"it has {len(marks)} lines that begin with `~`; keep two, one before the trials and "
            "one before the definitions",
            lines[marks[:3][-1]].number,
        )
    general, number = _GENERAL.defaults, lines[0].number
    for line in lines[: marks[0]]:
        general |= _GENERAL.read_general(line, file, _OTHER_SPELLINGS)
        if line.number != number:
            file.error(f"there is one general line; join this to line {number}", line.number)
    parser = BracketParser(file, read_definitions(file, lines[marks[1] + 1 :]))
    shapes, trials = Shapes(file), []
    for line in lines[marks[0] + 1 : marks[1]]:
        bracket, own = parser.trial(line.text, line.number)
        values = general | own
        trials.append(TrialLine(line, values["tPre"], values["tPost"], int(values["nTrialRuns"])))
        builder = TreeLine(trials[-1], file, targets, shapes)
        if bracket:
            with file.catching(line.number):
                builder.build(bracket)
        trials[-1].check_tree(file)
        with file.catching(line.number):
            builder.check_heat_gaps()
    for definition in parser.named.values():
        with file.catching(definition.line):
            _check_on_rig(definition, file, targets)
    pause_s = _pause_s(general, pause_unit, file, number)
    passes, shuffle = int(general["nProtRuns"]), int(general["rand"])
    order = RunOrderKeys(passes, shuffle, pause_s, bool(general["PrePause"]), number)
    return to_model(file, "stim", order, trials)


def _check_on_rig(definition: NamedStimulus, file: StimFile, targets: Targets) -> None:
    """Find what does not depend on a trial, so that no other fault hides it. Raises InputError."""
    if definition.type in (GROUP, ""):
        return
    for thermode in targets.thermodes(targets.outputs(*definition.targets)):
        if definition.type == HEAT:
            thermode.load(definition.heat, definition.line)
        elif definition.type != "Omission":
            file.warn(
                f"each of its pulses starts '{thermode.name}', with the last stimulus that it was "
                "given; use the type `QST`, or another target",
                definition.line,
            )


def _pause_s(general: Mapping[str, float], unit: str | None, file: StimFile, line: int) -> float:
    if (pause := general.get("dPause")) is None:
        return _USUAL_PAUSE_S
    if unit is None and 0 < pause < _DOUBTFUL_PAUSE:
        file.warn(
            f"`dPause{plain(pause)}` is read as {plain(pause)} ms, but meant {plain(pause)} s "
            f"until December 2025; for seconds write `dPause{plain(1000 * pause)}` or "
            "give --time-unit s, and for ms give --time-unit ms",
            line,
        )
    return pause if unit == "s" else seconds(pause)
