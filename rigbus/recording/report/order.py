"""The order of the trials: a strip for each block, and the same as a table."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from rigbus.recording.reader import Run
from rigbus.recording.report.markup import Markup, note, table, tag
from rigbus.recording.trials import CONDITION_PHASES, TrialRow
from rigbus.words import lasting

COLOURS = 8


def condition_styles(run: Run) -> dict[str, str]:
    return {name: f"c{place % COLOURS}" for place, name in enumerate(run.conditions)}


def order_section(run: Run, styles: Mapping[str, str]) -> Iterator[Markup]:
    trials = run.trials
    if not trials:
        yield note("No trial was played.")
        return
    numbers = {name: number for number, name in enumerate(run.conditions, 1)}
    names = {file.block.number: file.block.name for file in run.store.files if file.block}
    for block, group in itertools.groupby(trials, lambda trial: trial.block):
        played = list(group)
        length = tag("small", lasting(played[-1].end_s - played[0].start_s))
        chips = (_chip(trial, numbers, styles) for trial in played)
        label = tag("div", names.get(block, f"block {block}"), length, class_="label")
        yield tag("div", label, tag("div", chips, class_="chips"), class_="block")
    keys = [(tag("span", numbers[name], class_=f"chip {styles[name]}"), name) for name in numbers]
    for style, text in (
        ("other", "pretrial, intertrial, posttrial"),
        ("bad", "bad"),
        ("interrupted", "interrupted"),
    ):
        keys.append((tag("span", class_=f"chip {style}"), text))
    yield tag("ul", (tag("li", *key) for key in keys), class_="legend")
    yield tag("details", tag("summary", "Every trial"), trial_table(trials))


def _chip(trial: TrialRow, numbers: Mapping[str, int], styles: Mapping[str, str]) -> Markup:
    title = f"Trial {trial.number}: {trial.condition}, at {trial.start_s:.1f} s, {trial.outcome}"
    if trial.phase not in CONDITION_PHASES:
        return tag("span", class_=f"chip other {trial.outcome}", title=title)
    style = f"chip {styles[trial.condition]} {trial.outcome}"
    return tag("span", numbers[trial.condition], class_=style, title=title)


def trial_table(trials: Sequence[TrialRow]) -> Markup:
    heads = "Trial", "Phase", "Condition", "Repetition", "Attempt", "Start (s)", "Length (s)"
    rows = (
        (
            *(t.number, t.phase, t.condition, t.repetition or "", t.attempt),
            *(f"{t.start_s:.3f}", f"{t.end_s - t.start_s:.3f}"),
            *("" if ms is None else f"{ms:.1f}" for ms in (t.late_ms, t.length_error_ms)),
            *(tag("span", t.outcome, class_=f"word {t.outcome}"), t.reason),
        )
        for t in trials
    )
    return table(
        (*heads, "Late (ms)", "Length error (ms)", "Outcome", "Reason"),
        rows,
        numeric=(0, *range(3, 9)),
    )
