"""The keys that describe a function: those of a waveform, for one part or for several in turn."""

from collections.abc import Mapping
from typing import Any

from rigbus.parsing.forms import Form, Key, ListOf, Variants
from rigbus.parsing.scalars import PATH, Choice, Kind
from rigbus.stimuli.descriptions import Whole, read_description
from rigbus.stimuli.waveform_grammar import WAVEFORM_KEYS
from rigbus.waveforms.waveform import with_time_units

Parts = list[dict[str, Any]]

_UNIT = {"unit": Key(Choice("frames", "degrees"), "Degrees need a pattern that is described.")}
_FORMS = {
    ".pfn": Form("position function", WAVEFORM_KEYS | _UNIT, strict=True),
    ".afn": Form("analog function", WAVEFORM_KEYS, strict=True),
}
_KINDS = {suffix: Whole(ListOf(form, "part", True, True)) for suffix, form in _FORMS.items()}


def file_or_function(suffix: str) -> Kind:
    kind = _KINDS[suffix]
    return Variants(
        lambda node: PATH if isinstance(node.value, str) else kind, lambda: (PATH, kind)
    )


def read_parts(given: Any, suffix: str) -> Parts:
    """The parts of a function that Python describes. Raises InputError."""
    return in_seconds(read_description(_KINDS[suffix], given, _FORMS[suffix].name))


def in_seconds(parts: list[Mapping[str, Any]], units_a_second: int = 1) -> Parts:
    """Parts as they were written, with the names and the unit of a waveform's parameters."""
    converted = [with_time_units(part) for part in parts]
    for part in converted:
        part |= {key: time / units_a_second for key, time in part.items() if key.endswith("_s")}
        if "parts" in part:
            part["parts"] = in_seconds(part["parts"], units_a_second)
    return converted
