"""The third section of a tree file: `Name(Type)[Target, Target]: keys`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from rigbus.errors import InputError
from rigbus.parsing.names import Names
from rigbus.protocol.stim.keys import LARGEST, KeyTable, StimKey, plain
from rigbus.protocol.stim.lines import StimFile, StimLine, quoted
from rigbus.protocol.stim.thermode_tokens import HeatStimulus, is_heat_token

GROUP, HEAT = "StimulusGroup", "QST"
TO_THE_END = -1

_ACQUISITION = "AcquisitionTrigger"
_FORM = re.compile(r"(\w++)\s*+\(\s*+(\w++)\s*+\)\s*+\[([^]]*+)]\s*+:(.*)", re.ASCII)
_NAME = re.compile(r"\w+", re.ASCII)

_DURATION, _SWITCH = StimKey(None, TO_THE_END), StimKey(0, 0, 1, whole=True)
_RAMPS = {"RampOnDur": StimKey(0), "RampOffDur": StimKey(0)}


def _level(default: float) -> StimKey:
    return StimKey(default, -LARGEST)


def _hertz(default: float) -> StimKey:
    return StimKey(default, 0.001, 1e7)


_LIMITS = {"MinAmp": _level(-10), "MaxAmp": _level(10)}
TYPES = {
    "DigitalPulse": KeyTable(Dur=_DURATION, FromEnd=_SWITCH),
    "DigitalTrigger": KeyTable(Dur=_DURATION, Freq=_hertz(20)),
    "PWM": KeyTable(Dur=_DURATION, Freq=_hertz(25), DC=StimKey(50, 0, 100), **_RAMPS),
    "AnalogPulse": KeyTable(Dur=_DURATION, PulseAmp=_level(10), BaseAmp=_level(0), **_RAMPS),
    "SineWave": KeyTable(
        Dur=_DURATION,
        Amp=_level(0),
        Freq=_hertz(30),
        Phase=_level(0),
        VerticalShift=_level(0),
        AmpMod=_level(1),
    ),
    "SquareWave": KeyTable(Dur=_DURATION, Freq=_hertz(20), PW=StimKey(), **_LIMITS),
    "AnalogNoise": KeyTable(Dur=_DURATION, Distr=StimKey(1, 0, 1, whole=True), **_LIMITS),
    "Arbitrary": KeyTable(Dur=_DURATION, Interp=_SWITCH),
    "Omission": KeyTable(Dur=_DURATION),
    "Piezo": KeyTable(
        Dur=StimKey(None, 1, whole=True),
        Amp=StimKey(0),
        Ramp=StimKey(20, whole=True),
        Freq=_hertz(20),
        nStims=StimKey(1, 1, whole=True),
        stimNum=StimKey(),
    ),
    HEAT: KeyTable(),
    GROUP: KeyTable(),
}


@dataclass
class NamedStimulus:
    """One named stimulus, or a group of them.

    given: the keys that the line states.
    text: a group's members, or the name of a file of samples.
    """

    name: str
    line: int
    type: str = ""
    targets: tuple[str, ...] = ()
    given: dict[str, float] = field(default_factory=dict)
    text: str = ""
    heat: HeatStimulus = field(default_factory=HeatStimulus)
    is_acquisition: bool = False
    is_sound: bool = False

    @property
    def values(self) -> dict[str, float]:
        return TYPES[self.type].defaults | self.given


def read_definitions(file: StimFile, lines: Iterable[StimLine]) -> dict[str, NamedStimulus]:
    """Each definition by its name. A faulty one is reported, and kept as not sound."""
    definitions: dict[str, NamedStimulus] = {}
    for line in lines:
        name = found[0] if (found := _NAME.match(line.text)) else ""
        definition, errors = NamedStimulus(name, line.number), file.errors
        with file.catching(line.number):
            if (first := definitions.setdefault(name, definition)) is not definition and name:
                raise InputError(f"{quoted(name)} is also defined on line {first.line}; rename one")
            _read(definition, line, file)
            if file.errors == errors:
                _check(definition)
        definition.is_sound = file.errors == errors
    return definitions


def _read(definition: NamedStimulus, line: StimLine, file: StimFile) -> None:
    if not (form := _FORM.fullmatch(line.text)):
        raise InputError("this is not a definition; write it as `Name(Type)[Target]: keys`")
    _, written, targets, rest = form.groups()
    types = Names(TYPES)
    if written.lower() == "serial":
        raise InputError("the type `Serial` never worked in StimControl; use `QST` for a thermode")
    if (kind := types.find(written)) is None:
        raise InputError(f"unknown type {quoted(written)}; {types.hint(written)}")
    definition.type, definition.targets = kind, tuple(targets.replace(",", " ").split())
    if kind == GROUP:
        definition.text = rest
        return
    if not definition.targets:
        raise InputError("it has no target; name one between the square brackets")
    for token in rest.split():
        with file.catching(line.number):
            _take(definition, token)


def _take(definition: NamedStimulus, token: str) -> None:
    keys = TYPES[definition.type]
    if token.lower() == _ACQUISITION.lower():
        definition.is_acquisition = True
    elif definition.type == HEAT:
        if not is_heat_token(token):
            raise InputError(
                f"unknown token {quoted(token)}; a thermode takes N, S, C, V, R, D, T and I, each "
                "with its digits, as in `C0420 D002000`"
            )
        definition.heat = definition.heat.with_token(token)
    elif found := keys.value(token):
        definition.given[found[0]] = found[1]
    elif definition.type == "Arbitrary" and not definition.text and re.search(r"\.[^\d.]", token):
        definition.text = token
    else:
        raise keys.unknown(token, [_ACQUISITION])


def _check(definition: NamedStimulus) -> None:
    kind, values = definition.type, definition.values
    if kind == HEAT and definition.is_acquisition:
        raise InputError(f"a thermode is loaded before its onset; remove `{_ACQUISITION}`")
    if kind == "Arbitrary" and not definition.text:
        raise InputError("it names no file; add one, such as `wave.csv`")
    if kind in (GROUP, HEAT) or (kind == "Arbitrary" and not values["Interp"]):
        length_ms = values.get("Dur", 1)
    elif (length_ms := values.get("Dur", 0)) == 0 and "Dur" not in values:
        raise InputError("it has no length; add `Dur` in ms, or `Dur-1` to the trial's end")
    if length_ms <= 0 and (length_ms != TO_THE_END or values.get("FromEnd")):
        raise InputError(f"`Dur{plain(length_ms)}` is no length; give it a number of ms above 0")
    if kind == "Piezo" and length_ms <= 2 * values["Ramp"]:
        needed = plain(2 * values["Ramp"] + 1)
        raise InputError(f"its flanks do not fit; it needs `Dur{needed}`, or a lower `Ramp`")
