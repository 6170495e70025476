"""A run on one HTML page, which has no script and refers to no other file."""

import bisect
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rigbus.recording.folder import refuse_inside_record
from rigbus.recording.reader import Run, open_run
from rigbus.recording.report.markup import Markup, note, pairs, table, tag
from rigbus.recording.report.order import condition_styles, order_section, trial_table
from rigbus.recording.report.page import page, section, write_page
from rigbus.recording.report.responses import responses_section
from rigbus.recording.report.timing import lateness, timing_section
from rigbus.recording.series import Floats
from rigbus.recording.summary import summary_of
from rigbus.words import counted, lasting, some

_MOST_ROWS = 200


def report_html(folder: str | os.PathLike[str]) -> str:
    run = open_run(folder)
    styles, cues = condition_styles(run), lateness(run)
    signals = section("Mean responses", responses_section(run, styles))
    summary = summary_of(run)  # Only now does it know of faults in the Host's logs.
    body = [
        _header(summary),
        _tiles(summary, cues),
        section("Order", order_section(run, styles)),
        signals,
        section("Patterns", _patterns(run)) if run.patterns else None,
        section("Bad and interrupted trials", _troubled_trials(run)),
        section("Timing", timing_section(run, cues)),
        section("Gaps, restarts and warnings", _incidents(run, summary)),
        section("About this run", _about(run, summary)),
    ]
    return page(summary["name"], body)


def write_report(folder: Path, out: Path) -> None:
    refuse_inside_record(folder, out)
    write_page(out, lambda: report_html(folder))


def _header(summary: Mapping[str, Any]) -> Markup:
    status = summary["status"] if summary["closed"] or summary["live"] else "never closed"
    badges = [tag("span", status, class_="badge " + ("fine" if status == "completed" else "warn"))]
    if summary["simulated"]:
        speed = f" at {summary['speed']:g}×" if summary["speed"] != 1 else ""
        badges.append(tag("span", f"simulated{speed}", class_="badge"))
    animal = (
        summary["metadata"].get(name) for name in ("fly_name", "fly_genotype", "experimenter")
    )
    planned = summary["planned"] and f"{counted(summary['planned'], 'trial')} planned"
    facts = [_when(summary["started"]), lasting(summary["duration_s"]), planned, *animal]
    caveats = [caveat[0].upper() + caveat[1:] + "." for caveat in summary["caveats"]]
    if stand_ins := summary["stand_ins"]:
        caveats.append(f"It used {counted(len(stand_ins), 'stand-in')}, listed at the end.")
    return tag(
        "header",
        tag("h1", summary["name"], badges),
        note(" · ".join(str(fact) for fact in facts if fact)),
        (tag("p", caveat, class_="caveat") for caveat in caveats),
    )


def _when(timestamp: str) -> str:
    return timestamp[:16].replace("T", " ")


def _tiles(summary: Mapping[str, Any], cues: Mapping[str, Floats]) -> Markup:
    outcomes = Counter(trial["outcome"] for trial in summary["trials"])
    faults = {
        "bad": outcomes["bad"],
        "interrupted": outcomes["interrupted"],
        "records lost": summary["lost"],
        "gaps": len(summary["gaps"]),
        "restarts": len(summary["restarts"]),
    }
    tiles = [(f"{outcomes['good']:,}", "good trials", "")]
    tiles += [(f"{count:,}", name, "warn" if count else "") for name, count in faults.items()]
    worst = {name: figure["value"] for name, figure in summary["worst_timing"].items()}
    if cues:
        errors_ms = np.concatenate(list(cues.values()))[:, 1]
        tiles.append((f"{np.median(errors_ms):.2f} ms", "median cue error", ""))
        worst.setdefault("late_ms", errors_ms.max())  # Not every run's trials have the figure.
    for name, text in (("late_ms", "worst lateness"), ("length_error_ms", "worst length error")):
        if name in worst:
            tiles.append((f"{worst[name]:.2f} ms", text, ""))
    items = (tag("li", tag("b", value), name, class_=style or None) for value, name, style in tiles)
    return tag("ul", items, class_="tiles")


def _patterns(run: Run) -> Iterator[Markup]:
    trials = run.trials
    starts = [trial.start_s for trial in trials]
    shown: dict[int, list[str]] = {number: [] for number in run.patterns}
    for event in run.events("*/display"):
        if event.get("event") == "shown" and event.get("pattern") in shown:
            place = bisect.bisect_right(starts, event["time_s"]) - 1
            shown[event["pattern"]].append(trials[place].condition if place >= 0 else "")
    rows = [
        (number, run.patterns[number]["pattern_name"], len(used), some(sorted(set(used) - {""})))
        for number, used in sorted(shown.items())
    ]
    yield table(("Number", "Name", "Displays", "In conditions"), rows, numeric=(0, 2))


def _troubled_trials(run: Run) -> Iterator[Markup]:
    troubled = [trial for trial in run.trials if trial.outcome in ("bad", "interrupted")]
    yield trial_table(troubled) if troubled else note("None.")
    if unjudged := [trial for trial in run.trials if trial.outcome == "good" and trial.reason]:
        yield note("These could not be judged, and count as good:")
        yield trial_table(unjudged)


def _incidents(run: Run, summary: Mapping[str, Any]) -> Iterator[Markup]:
    rows = [(r["time_s"], "restart", r["service"], "") for r in summary["restarts"]]
    for what, key in (("absent", "absences"), ("may be missing", "may_be_missing")):
        rows += [(span["start_s"], what, span["source"], span["reason"]) for span in summary[key]]
    for gap in summary["gaps"]:
        missed = f", {gap['missed']:,} missed" if gap["missed"] else ""
        text = f"{gap['end_s'] - gap['start_s']:.3f} s{missed}: {gap['reason']}"
        rows.append(
            (gap["start_s"], "gap", "/".join(filter(None, (gap["source"], gap["stream"]))), text)
        )
    others = [
        (line["time_s"], line["level"].lower(), line["source"], line["text"])
        for line in run.events("*/log")
        if line.get("level") in ("WARNING", "ERROR")
    ] + [
        (c["time_s"], f"command: {c['outcome']}", c["source"], f"{c['name']} {c['error']}")
        for c in run.events("*/commands")
        if c.get("outcome", "ok") != "ok"
    ]
    rows += sorted(others)[:_MOST_ROWS]
    shown = [(f"{time_s:.3f}", *rest) for time_s, *rest in sorted(rows)]
    yield table(("Time (s)", "What", "Source", "Detail"), shown, (0,)) if rows else note("None.")
    if len(others) > _MOST_ROWS:
        yield note(f"{len(others) - _MOST_ROWS:,} later warnings are in the recording.")


def _about(run: Run, summary: Mapping[str, Any]) -> Iterator[Markup]:
    manifest = run.manifest
    options = {name: value for name, value in manifest.options.items() if value}
    facts: Sequence[tuple[str, object]] = [
        *((name.replace("_", " ").capitalize(), str(v)) for name, v in manifest.metadata.items()),
        *((f"Amended, {_when(each.time)}", str(each)) for each in run.amendments),
        *((f"Comment, {_when(c['time'])}", c["text"]) for c in summary["comments"]),
        ("Run", manifest.id),
        ("Rig", manifest.rig.get("name")),
        ("Seed", str(manifest.seed)),
        ("Options", ", ".join(n if v is True else f"{n} {v}" for n, v in options.items())),
        ("Records", f"{summary['records']:,} in {counted(len(summary['blocks']), 'block')}"),
        ("Versions", ", ".join(f"{name} {v}" for name, v in manifest.versions.items())),
        *(("Stand-in", stand_in) for stand_in in manifest.stand_ins),
    ]
    yield pairs((name, value) for name, value in facts if value)
    if inputs := [(i["role"], i.get("path"), tag("code", i["key"][:16])) for i in manifest.inputs]:
        yield tag(
            "details", tag("summary", "Input files"), table(("Role", "Copy", "SHA-256"), inputs)
        )
