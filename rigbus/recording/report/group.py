"""A folder of runs on one HTML page: groups of animals, compared in each condition."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from rigbus.recording.folder import refuse_inside_record
from rigbus.recording.group.animals import (
    Animal,
    Wanted,
    animals_of,
    check_fields,
    find_runs,
    select,
)
from rigbus.recording.group.averages import Averages, Exclusion, Method, average
from rigbus.recording.group.signals import label_of, usual_signals
from rigbus.recording.report.group_charts import AnimalGroup, time_courses, tuning
from rigbus.recording.report.markup import Markup, note, table, tag
from rigbus.recording.report.order import COLOURS
from rigbus.recording.report.page import page, section, write_page
from rigbus.words import counted, some

_USUAL_FIELD = "fly_genotype"
_OPEN_NOTES = 4
_OPEN_EXCLUSIONS = 12


def write_group_report(
    folder: Path,
    out: Path,
    method: Method,
    where: Wanted,
    by: Sequence[str] = (),
    signals: Sequence[str] = (),
) -> list[str]:
    """Write the page, and return its warnings."""
    found, notes = find_runs(folder)
    for run in found:
        refuse_inside_record(run.folder, out)
    runs = select(found, where)
    check_fields(by, runs)
    animals = animals_of(runs, by)
    by = by or [_USUAL_FIELD] * any(_USUAL_FIELD in animal.facts for animal in animals)

    def make() -> str:
        result = average(animals, signals or usual_signals(runs), method)
        groups = _groups(animals, by)
        notes.extend(result.notes)
        if len(groups) > COLOURS:
            notes.append(f"Colours repeat after {COLOURS} groups; choose fewer with --where.")
        title = some(list(dict.fromkeys(run.manifest.name for run in runs)), 3)
        body = [
            _header(title, result, folder, where, notes),
            section("Groups", _group_table(result, groups, by, method)),
            *(_signal(result, signal, groups, method) for signal in result.signals),
            section("Excluded trials", _excluded(result, folder)),
            section("Animals", _animal_table(result, groups, folder)),
        ]
        return page(title, body)

    write_page(out, make)
    return notes


def _groups(animals: Sequence[Animal], by: Sequence[str]) -> list[AnimalGroup]:
    rows: dict[str, list[int]] = {}
    for row, animal in enumerate(animals):
        name = ", ".join(animal.facts.get(field) or f"no {field}" for field in by)
        rows.setdefault(name or "all animals", []).append(row)
    return [
        AnimalGroup(name, rows[name], f"g{place % COLOURS}")
        for place, name in enumerate(sorted(rows, key=str.casefold))
    ]


def _header(
    title: str, result: Averages, folder: Path, where: Wanted, notes: Sequence[str]
) -> Markup:
    runs = [run for animal in result.animals for run in animal.runs]
    dates = sorted({run.manifest.started[:10] for run in runs})
    facts = [
        f"{counted(len(result.animals), 'animal')} in {counted(len(runs), 'run')}",
        " to ".join(dict.fromkeys((dates[0], dates[-1]))),
        str(folder),
        *(
            f"only {name} {' or '.join(values) if isinstance(values, list) else values}"
            for name, values in where.items()
        ),
    ]
    is_simulated = any(run.manifest.simulated for run in runs)
    caveats = [tag("p", text, class_="caveat") for text in notes]
    rest = caveats[_OPEN_NOTES:]
    return tag(
        "header",
        tag("h1", title, tag("span", "simulated", class_="badge") if is_simulated else None),
        note(" · ".join(facts)),
        caveats[:_OPEN_NOTES],
        tag("details", tag("summary", counted(len(rest), "more warning")), rest) if rest else None,
    )


def _trial_counts(result: Averages) -> list[tuple[int, int]]:
    """Each animal: the most trials that any signal uses, and how many some signal leaves out."""
    played = {(each.animal, each.run, each.trial) for each in result.excluded if each.trial}
    left_out = Counter(animal for animal, _, _ in played)
    left_out.update(each.animal for each in result.excluded if not each.trial)
    return [
        (
            max(int(sum(a.trials[row] for a in own.values())) for own in result.signals.values()),
            left_out[animal.name],
        )
        for row, animal in enumerate(result.animals)
    ]


def _group_table(
    result: Averages, groups: Sequence[AnimalGroup], by: Sequence[str], method: Method
) -> Iterator[Markup]:
    counts = _trial_counts(result)
    rows = [
        (
            group.key,
            len(group.rows),
            sum(len(result.animals[row].runs) for row in group.rows),
            *(sum(counts[row][column] for row in group.rows) for column in (0, 1)),
        )
        for group in groups
    ]
    name = ", ".join(by).replace("_", " ").capitalize() or "Group"
    yield table((name, "Animals", "Runs", "Trials used", "Excluded"), rows, (1, 2, 3, 4))
    said = [
        "Each animal's good trials are averaged first, so n counts animals. A thick line or a "
        "large dot is a group's mean, with its standard error; a faint one is an animal.",
        method.subtract_baseline
        and f"Each trial's mean over the {method.baseline_s:g} s before it is subtracted.",
        method.fold
        and "In a pair A / B, the response to B is mirrored and averaged with that to A.",
        method.wing_beat_hz
        and "Trials in which the wing beat left {:g} to {:g} Hz are excluded.".format(
            *method.wing_beat_hz
        ),
    ]
    yield note(" ".join(text for text in said if isinstance(text, str)))


def _signal(result: Averages, signal: str, groups: Sequence[AnimalGroup], method: Method) -> Markup:
    unit, averages = result.units.get(signal), result.signals[signal]
    title = label_of(signal) + (", change from baseline" if method.subtract_baseline else "")
    content = [
        tag("ul", (tag("li", group.key) for group in groups), class_="key"),
        tag("h3", "Time courses", tag("small", "The time before the onset is shaded.")),
        *time_courses(averages, groups),
        tag(
            "h3",
            "Tuning",
            tag("small", "The mean from the onset to the end. Conditions are evenly spaced."),
        ),
        *tuning(averages, {each.name: each.own_settings for each in result.conditions}, groups),
    ]
    return section(title + (f" ({unit})" if unit else ""), content)


def _excluded(result: Averages, folder: Path) -> Iterator[Markup]:
    """A list for each run, which is shut if there are many."""
    runs: dict[tuple[str, str], dict[object, list[Exclusion]]] = {}
    for place, each in enumerate(result.excluded):
        trials = runs.setdefault((each.animal, each.run), {})
        trials.setdefault(each.trial or f"unplayed {place}", []).append(each)
    is_open = sum(map(len, runs.values())) <= _OPEN_EXCLUSIONS
    for (animal, run), trials in runs.items():
        rows = [
            (own[0].trial, own[0].condition, "; ".join(dict.fromkeys(e.reason for e in own)))
            for own in sorted(trials.values(), key=lambda own: own[0].trial or math.inf)
        ]
        title = tag("summary", f"{animal}: {counted(len(rows), 'trial')} of {_within(run, folder)}")
        listed = table(("Trial", "Condition", "Reason"), rows)
        yield tag("details", title, listed, open="" if is_open else None)
    if not runs:
        yield note("None.")


def _animal_table(
    result: Averages, groups: Sequence[AnimalGroup], folder: Path
) -> Iterator[Markup]:
    counts, rows = _trial_counts(result), []
    for group in groups:
        for row in group.rows:
            animal = result.animals[row]
            runs = ", ".join(_within(run.folder, folder) for run in animal.runs)
            amended = "; ".join(str(each) for run in animal.runs for each in run.amendments)
            rows.append((animal.name, group.key, runs, *counts[row], amended))
    yield table(("Animal", "Group", "Runs", "Trials used", "Excluded", "Amended"), rows, (3, 4))


def _within(run: str | Path, folder: Path) -> str:
    return Path(run).relative_to(folder).as_posix()
