"""Which conditions are mirror images of each other."""

import re
from collections.abc import Iterator, Mapping

from rigbus.errors import InputError
from rigbus.recording.group.settings import Settings, key_of
from rigbus.waveforms.waveform import is_number
from rigbus.words import nearest

_OPPOSITES = (
    ("right", "left"),
    ("rightward", "leftward"),
    ("cw", "ccw"),
    ("clockwise", "anticlockwise"),
    ("clockwise", "counterclockwise"),
)


def mirror_pairs(
    conditions: Mapping[str, Settings], fold: bool | Mapping[str, str]
) -> dict[str, str]:
    """Each condition that keeps its sign, with its mirror image. `fold` names them, or is True."""
    if not isinstance(fold, Mapping):
        pairs = _found(conditions) if fold else {}
        if fold and not pairs:
            raise InputError(
                "no two conditions differ only in the sign of their frame rate, or in a word such "
                "as left and right; name each pair, with --mirror A=B or fold={'A': 'B'}"
            )
        return pairs
    named = [*fold, *fold.values()]
    for name in named:
        if name not in conditions:
            raise InputError(f"there is no condition '{name}' to fold; {nearest(name, conditions)}")
        if named.count(name) > 1:
            raise InputError(f"'{name}' is named twice for folding; give it one mirror image")
    return dict(fold)


def unlike_sides(conditions: Mapping[str, Settings], pairs: Mapping[str, str]) -> Iterator[str]:
    """A note on each pair whose sides differ in speed or length, which mirror images do not."""
    for pair in pairs.items():
        one, other = (conditions[side] for side in pair)
        for name in (name for name in one if name in other):
            values = one[name], other[name]
            is_size = name.endswith(("frame_rate", "duration_s")) and all(map(is_number, values))
            if is_size and abs(one[name]) != abs(other[name]):
                yield (
                    f"'{pair[0]}' and '{pair[1]}' are folded together, though their {name} is "
                    f"{one[name]:g} and {other[name]:g}. Check the pair."
                )
                break


def _found(conditions: Mapping[str, Settings]) -> dict[str, str]:
    by_word = {name.casefold(): name for name in conditions}
    candidates = [
        (name, by_word.get(re.sub(rf"(?<![a-z]){word}(?![a-z])", opposite, name.casefold())))
        for name in conditions
        for word, opposite in _OPPOSITES
    ]
    by_settings = {key_of(settings): name for name, settings in reversed(list(conditions.items()))}
    for name, settings in conditions.items():
        rates = {k: -v for k, v in settings.items() if k.endswith("frame_rate") and is_number(v)}
        if next(iter(rates.values()), 0) < 0:
            candidates.append((name, by_settings.get(key_of({**settings, **rates}))))
    pairs: dict[str, str] = {}
    for name, mirror in candidates:
        if mirror and mirror != name and not {name, mirror} & {*pairs, *pairs.values()}:
            pairs[name] = mirror
    return pairs
