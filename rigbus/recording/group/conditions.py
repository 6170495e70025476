"""Sorting many runs' trials into conditions, so that only trials that are alike are averaged."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from rigbus.recording.group.mirrors import mirror_pairs, unlike_sides
from rigbus.recording.group.settings import ConditionSettings, Settings, differing, key_of
from rigbus.recording.reader import Run
from rigbus.recording.trials import CONDITION_PHASES, TrialRow
from rigbus.words import counted, some

_MIRROR = "mirror image's "


@dataclass(eq=False)
class SharedCondition:
    """A condition, or a folded pair, with the good trials that have the same settings."""

    name: str
    sides: tuple[str, ...]
    """The protocol's name for it, followed by its mirror image's if it is folded."""
    settings: Settings
    trials: dict[Run, list[TrialRow]] = field(default_factory=dict)

    @property
    def duration_s(self) -> float:
        return max(length_s(trial) for trials in self.trials.values() for trial in trials)

    @property
    def own_settings(self) -> Settings:
        """Those of the side that keeps its sign."""
        return {k: value for k, value in self.settings.items() if not k.startswith(_MIRROR)}


def length_s(trial: TrialRow) -> float:
    return trial.duration_s or trial.end_s - trial.start_s


def shared_conditions(
    runs: Sequence[Run], fold: bool | Mapping[str, str], pool: bool
) -> tuple[list[SharedCondition], list[str]]:
    """The conditions in the protocols' order, and a note on each that is not the same throughout.

    pool: keep trials of one name together even if their settings differ.
    """
    books = {run: ConditionSettings(run) for run in runs}
    written: dict[str, Settings] = {}
    for run, book in books.items():
        written |= {n: book.written.get(n, {}) for n in run.conditions if n not in written}
    pairs = mirror_pairs(written, fold)
    sides_of = {name: (name,) for name in written} | {n: p for p in pairs.items() for n in p}
    versions: dict[tuple[str, ...], dict[str, SharedCondition]] = {s: {} for s in sides_of.values()}
    for run, book in books.items():
        for trial in run.trials:
            if trial.phase in CONDITION_PHASES and trial.outcome == "good" and length_s(trial) > 0:
                sides = sides_of[trial.condition]
                settings = {
                    prefix + name: value
                    for prefix, side in zip(("", _MIRROR), sides, strict=False)
                    for name, value in book.written.get(side, {}).items()
                } | dict(book.chosen(trial))
                new = SharedCondition(" / ".join(sides), sides, settings)
                version = versions[sides].setdefault(key_of(settings), new)
                version.trials.setdefault(run, []).append(trial)
    conditions, notes = [], [*unlike_sides(written, pairs)]
    for alike in ([*each.values()] for each in versions.values()):
        if len(alike) > 1:
            notes.append(_difference(alike, pool))
            alike = [_pooled(alike)] if pool else list(_numbered(alike))
        conditions += alike
    return conditions, notes


def _numbered(versions: Sequence[SharedCondition]) -> Iterator[SharedCondition]:
    for number, each in enumerate(versions, 1):
        yield SharedCondition(f"{each.name} [{number}]", each.sides, each.settings, each.trials)


def _pooled(versions: Sequence[SharedCondition]) -> SharedCondition:
    first, unlike = versions[0], differing([each.settings for each in versions])
    pooled = SharedCondition(
        first.name, first.sides, dict(first.settings) | dict.fromkeys(unlike, "mixed")
    )
    for each in versions:
        for run, trials in each.trials.items():
            pooled.trials.setdefault(run, []).extend(trials)
    return pooled


def _difference(versions: Sequence[SharedCondition], pool: bool) -> str:
    names = differing([each.settings for each in versions])[:3]
    accounts = [
        f"[{number}] has {' and '.join(f'{n} {each.settings.get(n, 0)}' for n in names)} "
        f"({counted(len(each.trials), 'run')}, from {next(iter(each.trials)).folder})"
        for number, each in enumerate(versions, 1)
    ]
    outcome = "They are averaged together, as asked" if pool else "They are kept apart"
    return f"'{versions[0].name}' is not the same throughout: {some(accounts, 4)}. {outcome}."
