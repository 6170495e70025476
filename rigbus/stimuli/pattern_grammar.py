"""The keys that describe a pattern, for protocols, Python and the command line alike."""

from dataclasses import dataclass
from typing import Any

from rigbus.parsing.document import Node
from rigbus.parsing.forms import Form, Key, Variants, entries_of, peek, peek_word
from rigbus.parsing.problems import Problems
from rigbus.parsing.scalars import FLAG, Choice, Kind, Misread, Number, Schema, fold, shown
from rigbus.stimuli.descriptions import Whole
from rigbus.words import nearest


@dataclass(frozen=True)
class AnglePair(Kind):
    """A list of two angles."""

    meaning: str
    first: Number
    second: Number

    def read(self, node: Node, problems: Problems) -> list[float]:
        if not isinstance(node.value, list) or len(node.value) != 2:
            raise Misread(f"must be two angles in degrees, as [{self.meaning}]")
        return [self.first.read(node.value[0], problems), self.second.read(node.value[1], problems)]

    def schema(self, definitions: Schema) -> Schema:
        items = [self.first.schema(definitions), self.second.schema(definitions)]
        return {"type": "array", "items": items, "minItems": 2, "maxItems": 2}


_ANGLE, _ELEVATION, _SIZE = Number(-360, 360), Number(-90, 90), Number(0, 360)
_PLACE = AnglePair("azimuth, elevation", _ANGLE, _ELEVATION)
_LEVEL = Number(0, 15, whole=True)

_MASK = Form(
    "mask",
    {
        "diameter": Key(_SIZE, "Of a round window."),
        "centre": Key(_PLACE, "Of a round window. By default, straight ahead.", also=("center",)),
        "azimuth": Key(AnglePair("left, right", _ANGLE, _ANGLE), "The window's sides."),
        "elevation": Key(AnglePair("bottom, top", _ELEVATION, _ELEVATION), "Its bottom and top."),
        "invert": Key(FLAG, "Hide the window, and show the rest."),
        "level": Key(_LEVEL, "Of what is hidden. By default, the background's."),
    },
    strict=True,
)
_LOOK = {
    "levels": Key(Number(whole=True), "16 (the default) or 2."),
    "foreground": Key(_LEVEL, "The shape's level. By default, the highest."),
    "background": Key(_LEVEL, "By default, 0."),
    "mask": Key(_MASK, "A window, outside which the pattern is hidden."),
    "anti_alias": Key(FLAG, "Whether a pixel that is partly covered is partly lit."),
    "surface": Key(Choice("panels", "cylinder"), "Flat panels (the default), or a smooth wall."),
    "arena_pitch": Key(_ELEVATION, "Degrees by which the arena's front is raised, for the fly."),
    "brightness": Key(Number(0, 255, whole=True), "G4's stretch, or G6's duty."),
}
_STEP = {"step": Key(_SIZE, "Degrees from frame to frame. By default, about a pixel.")}
_MOTION = _STEP | {
    "motion": Key(Choice("rotation", "translation", "expansion"), "By default, rotation."),
    "pole": Key(_PLACE, "What it turns about, or flows away from."),
    "direction": Key(_ANGLE, "In place of a pole: 0 is rightwards, 90 down, and 180 leftwards."),
}
_START = {"start": Key(_ANGLE, "Where it is in frame 0.")}
_SWEEP = _MOTION | _START | {"end": Key(_ANGLE, "Where it is in the last frame.")}
_GRATING = _MOTION | _START | {"period": Key(_SIZE, "Degrees for one cycle.", required=True)}
_SHAPE_KEYS: dict[str, dict[str, Any]] = {
    "grating": _GRATING | {"duty": Key(Number(0, 1), "The foreground's share. By default, 0.5.")},
    "sine_grating": _GRATING,
    "bar": _SWEEP | {"width": Key(_SIZE, "In degrees.", required=True)},
    "edge": _SWEEP | {"period": Key(_SIZE, "Degrees between edges, for several at once.")},
    "disc": {
        "centre": Key(_PLACE, "By default, straight ahead.", also=("center",)),
        "start": Key(_SIZE, "Its diameter in frame 0. By default, 0."),
        "end": Key(_SIZE, "Its diameter in the last frame. By default, 180."),
        **_STEP,
    },
    "stars": {
        "count": Key(Number(1, 5000, whole=True), "Over the whole sphere. By default, 200."),
        "width": Key(Number(0, 45), "A star's diameter. By default, three pixels."),
        "seed": Key(Number(0, whole=True), "Another seed gives other stars."),
        **_MOTION,
    },
    "uniform": {},
}
_FORMS = {
    fold(shape): Form(
        f"{shape} pattern", {"shape": Key(Choice(shape), required=True)} | keys | _LOOK, strict=True
    )
    for shape, keys in _SHAPE_KEYS.items()
}


def _form_of_shape(node: Node) -> Kind:
    entries_of(node)
    if form := _FORMS.get(peek_word(node, "shape")):
        return form
    if peek_word(node, "shape") == "loom":
        raise Misread(
            "cannot be a loom; write `shape: disc` here, and give the command a "
            "`position_function` with `shape: loom`"
        )
    if (shape := peek(node, "shape")) and isinstance(shape.value, str):
        remedy = nearest(shape.value[:60], _SHAPE_KEYS)
        raise Misread(f"has the unknown shape {shown(shape.value)}; {remedy}")
    raise Misread(f"has no 'shape'; add one of {', '.join(_SHAPE_KEYS)}")


PATTERN = Whole(Variants(_form_of_shape, lambda: list(_FORMS.values())))
