"""What a run holds: as plain data for `rigbus show --json`, and in a few lines for people."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from rigbus.bus.values import read_map
from rigbus.recording import coverage, losses
from rigbus.recording.amendments import Amendment
from rigbus.recording.blockfile import FOREVER
from rigbus.recording.caveats import caveats
from rigbus.recording.comments import read_comments
from rigbus.recording.folder import device_files
from rigbus.recording.manifest import timestamp
from rigbus.recording.reader import Run, open_run
from rigbus.recording.tally import rig_time
from rigbus.recording.trials import worst_timing
from rigbus.service_names import SCHEDULER
from rigbus.words import counted, lasting, some

_DATA_KINDS = ("samples", "event", "blob")


def summarise(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Summarise a run as data for JSON, from its indexes and the scheduler's records alone."""
    return summary_of(open_run(folder))


def summary_of(run: Run) -> dict[str, Any]:
    manifest, tally, trials = run.manifest, run.store.tally, run.trials
    over = [trial for trial in trials if trial.outcome != "running"]
    counts = {topic[1:]: stream.count for topic, stream in tally.streams.items()}
    return {
        "folder": str(run.folder),
        "id": manifest.id,
        "name": manifest.name,
        "format": manifest.format,
        "status": manifest.status,
        "reason": manifest.reason,
        "started": manifest.started,
        "closed": manifest.closed,
        "live": run.is_live,
        "seed": manifest.seed,
        "simulated": manifest.simulated,
        "speed": manifest.speed,
        "stand_ins": manifest.stand_ins,
        "metadata": manifest.metadata,
        "amendments": [asdict(amendment) for amendment in run.amendments],
        "comments": comments_of(run),
        "blocks": [file.path.relative_to(run.folder).as_posix() for file in run.store.files],
        "files": [path.relative_to(run.folder).as_posix() for path in device_files(run.folder)],
        "records": tally.count,
        "lost": losses.count_lost(run),
        "streams": {
            name: {"kind": kind, "records": counts.get(name)} for name, kind in run.streams.items()
        },
        "gaps": gaps_of(run),
        "restarts": restarts_of(run),
        "absences": _in_seconds(run, coverage.absences(run)),
        "may_be_missing": _in_seconds(run, coverage.may_be_missing(run)),
        "caveats": caveats(run),
        "planned": len(manifest.plan) if manifest.plan and manifest.plan_is_fixed else None,
        "duration_s": max((trial.end_s for trial in trials), default=0.0),
        "worst_timing": worst_timing(trials),
        "playing": trials[-1].number if len(over) < len(trials) else None,
        "trials": [_for_json(asdict(trial)) for trial in over],
    }


def comments_of(run: Run) -> list[dict[str, str]]:
    """A run's comments: those made during it, then those made after it."""
    during = [
        {"time": timestamp(rig_time(record)), "text": str(read_map(record.event.fields)["text"])}
        for record in run.records(f"{SCHEDULER}/comments")
    ]
    return during + read_comments(run.folder)


def gaps_of(run: Run) -> list[dict[str, Any]]:
    keys = ("source", "stream", "start_s", "end_s", "missed", "reason")
    return [{key: gap[key] for key in keys} for gap in run.events("*/gaps")]


def restarts_of(run: Run) -> list[dict[str, Any]]:
    """The time and service of each restart during a run.

    Sources record their own. The scheduler records those of services that record nothing.
    """
    own = [(e["time_s"], e["source"]) for e in run.events("*/presence") if e["previous_sequence"]]
    seen = [(e["time_s"], e["service"]) for e in run.events(f"{SCHEDULER}/restarts")]
    sources = run.store.tally.stretches
    restarts = own + [(time_s, name) for time_s, name in seen if name not in sources]
    return [{"time_s": time_s, "service": name} for time_s, name in sorted(restarts)]


def _in_seconds(run: Run, spans: list[coverage.SourceSpan]) -> list[dict[str, Any]]:
    return [
        {
            "source": span.source,
            "start_s": run.timebase.seconds(span.start_ns),
            "end_s": None if span.end_ns == FOREVER else run.timebase.seconds(span.end_ns),
            "reason": span.reason,
        }
        for span in spans
    ]


def _for_json(value: Any) -> Any:
    """Replace NaN, infinity and bytes, which JSON does not have."""
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and value - value != 0:
        return None
    return value.hex() if isinstance(value, bytes) else value


def describe(summary: Mapping[str, Any]) -> str:
    status = summary["status"] if summary["closed"] or summary["live"] else "never closed"
    lines = [f"{summary['name']}: {status}"]
    lines += [f"  {label:<10}{text}" for label, text in _facts(summary) if text]
    return "\n".join(lines)


def _facts(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Folder", summary["folder"]
    speed = f" at {summary['speed']:g} times the speed" if summary["speed"] != 1 else ""
    simulated = f", simulated{speed}" if summary["simulated"] else ""
    yield (
        "Started",
        f"{summary['started'][:19].replace('T', ' ')}, seed {summary['seed']}{simulated}",
    )
    yield "Metadata", ", ".join(f"{name} {value}" for name, value in summary["metadata"].items())
    yield from (("Amended", str(Amendment(**each))) for each in summary["amendments"])
    yield "Trials", _trials(summary)
    yield "Timing", timing_in_words(summary["worst_timing"])
    blocks = counted(len(summary["blocks"]), "block")
    yield "Records", f"{summary['records']:,} in {blocks}, {summary['lost']:,} lost"
    streams = summary["streams"].items()
    data = [name for name, stream in streams if stream["kind"] in _DATA_KINDS]
    yield "Data", some([name for name in data if not name.startswith(f"{SCHEDULER}/")], 12)
    commands = [(name.split("/")[0], s["records"]) for name, s in streams if s["kind"] == "command"]
    yield "Commands", some([f"{count:,} to {source}" for source, count in commands])
    makers = Counter("/".join(path.split("/")[:2]) for path in summary["files"])
    yield "Files", some([f"{count:,} in {folder}" for folder, count in makers.items()])
    yield "Stand-ins", some(summary["stand_ins"], 100)
    gaps = [f"{g['source']} {g['start_s']:.2f} to {g['end_s']:.2f} s" for g in summary["gaps"]]
    yield "Gaps", some(gaps, 4)
    yield "Restarts", some([f"{r['service']} at {r['time_s']:.1f} s" for r in summary["restarts"]])
    yield from (("Comment", comment["text"]) for comment in summary["comments"])
    yield from (("Note", caveat) for caveat in summary["caveats"])


def timing_in_words(worst: Mapping[str, Mapping[str, Any]]) -> str:
    names = {"late_ms": "lateness", "length_error_ms": "length error"}
    return ", ".join(
        f"worst {names[name]} {figure['value']:.1f} ms (trial {figure['trial']})"
        for name, figure in worst.items()
    )


def _trials(summary: Mapping[str, Any]) -> str:
    trials = summary["trials"]
    outcomes = Counter(trial["outcome"] for trial in trials)
    parts = [
        f"{outcomes[name]:,} {name}" for name in ("good", "bad", "interrupted") if outcomes[name]
    ]
    text = f"{len(trials):,} in {lasting(summary['duration_s'])}: {', '.join(parts)}"
    planned = summary["planned"]
    differs = planned is not None and planned != len(trials)
    return (text if trials else "none") + (f" ({planned:,} planned)" if differs else "")
