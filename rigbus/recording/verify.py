"""Checking a run against its own evidence: hashes, sequence numbers, blocks, time and plan.

Every record is read. Nothing is changed.
"""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from google.protobuf.message import DecodeError

from rigbus.errors import InputError, RigbusError
from rigbus.files import inside, sha256_of
from rigbus.recording import caveats, coverage, losses
from rigbus.recording.blockfile import FOREVER, BlockFile
from rigbus.recording.folder import device_files
from rigbus.recording.manifest import CHECKED_FORMAT, MANIFEST, DamagedManifestError, Manifest
from rigbus.recording.reader import Run
from rigbus.recording.summary import gaps_of
from rigbus.recording.tally import Cursor, Tally, rig_time
from rigbus.recording.trials import TrialRow
from rigbus.service_names import SCHEDULER
from rigbus.v1.record_pb2 import Record
from rigbus.words import counted, some


@dataclass
class Findings:
    """What verifying a run found, and how much it checked."""

    problems: list[str] = field(default_factory=list)
    """The recording is not what was recorded, or not all that its run claims."""
    notes: list[str] = field(default_factory=list)
    """What the recording itself owns up to, such as a gap or an early stop."""
    files: int = 0
    records: int = 0
    trials: int = 0
    whole: bool = False
    """It has no problem, and no span from which records may be missing."""


def verify(folder: str | os.PathLike[str]) -> Findings:
    """Check a run's files, records and trials. Raises InputError if the folder is not a run."""
    path, findings = Path(folder), Findings()
    try:
        manifest = Manifest.read(path)
    except DamagedManifestError as damage:
        return Findings([str(damage)])
    _check_hashes(path, manifest, findings)
    try:
        run = Run(path, skip_damaged=True)
        findings.problems += [*run.store.damaged, *_unfinished(run)]
        _check_manifest(run, findings)
        _check_records(run, findings)
        _check_trials(run, findings)
        _check_time(run, findings)
        findings.notes += [*caveats.device_troubles(run), *_notes(run)]
    except RigbusError as damage:
        findings.problems.append(str(damage))
    findings.problems = list(dict.fromkeys(findings.problems))
    findings.whole &= not findings.problems
    return findings


def _check_hashes(folder: Path, manifest: Manifest, findings: Findings) -> None:
    hashes = {entry["path"]: entry["sha256"] for entry in manifest.blocks + manifest.files}
    hashes |= {i["path"]: i["key"].partition("/")[0] for i in manifest.inputs if i.get("path")}
    findings.files = len(hashes)
    findings.problems += changed_files(folder, hashes)


def changed_files(folder: Path, hashes: Mapping[str, str]) -> Iterator[str]:
    """What is wrong with each file that does not have its hash."""
    for name, digest in hashes.items():
        try:
            if sha256_of(inside(folder, name)) != digest:
                yield f"{name} has changed since it was recorded"
        except FileNotFoundError:
            yield f"{name} is missing"
        except (OSError, InputError) as error:
            yield f"{name} cannot be read ({error})"


def _check_manifest(run: Run, findings: Findings) -> None:
    manifest = run.manifest
    formats = {file.block.format for file in run.store.files if file.block}
    if manifest.altered or formats - {manifest.format}:
        findings.problems.append(
            f"{MANIFEST} has changed since it was recorded; restore it from a backup, "
            "and make corrections with `rigbus amend`"
        )
    elif manifest.format < CHECKED_FORMAT:
        findings.notes.append(f"{MANIFEST} cannot be checked: format 1 keeps no checksum of it")
    findings.notes += [f"amended: {amendment}" for amendment in run.amendments]
    if uncopied := [
        entry["origin"] or entry["key"] for entry in manifest.inputs if not entry.get("path")
    ]:
        findings.problems.append(f"it has no copy of {some(uncopied)}")


def _unfinished(run: Run) -> Iterator[str]:
    if run.is_live:
        yield "the run is still being recorded; verify it when it has ended"
    elif not run.manifest.closed:
        yield f"the run was never closed; close it with `rigbus recover {run.folder}`"
    else:
        listed = {block["path"] for block in run.manifest.blocks}
        sealed = (_name(run, file.path) for file in run.store.files)
        yield from (
            f"{name} is not one of the run's blocks" for name in sealed if name not in listed
        )
    yield from caveats.undelivered(run)


def _check_records(run: Run, findings: Findings) -> None:
    starts = _block_starts(run)
    tallies = []
    for file in run.store.files if not run.is_live else ():
        tallies.append(tally := Tally())
        try:
            findings.problems += _faults_in(file, _name(run, file.path), starts, tally)
        except (RigbusError, DecodeError) as damage:
            findings.problems.append(str(damage))
    total = run.store.tally if run.is_live else Tally.total(tallies)
    findings.records = total.count
    holes = losses.holes(total, run.records("*/presence"))
    findings.problems += [f"missing: {hole}" for hole in holes]
    findings.problems += [f"stored twice: {double}" for double in losses.doubles(total)]
    findings.problems += [
        f"'{record.source}' had to drop {counted(record.gap.missed, 'record')}: {record.gap.reason}"
        for record in losses.dropped(run)
    ]
    if run.manifest.closed and total.count != run.manifest.records:
        findings.problems.append(
            f"the run was closed with {run.manifest.records:,} records, and has {total.count:,}"
        )


def _block_starts(run: Run) -> dict[int, int]:
    """Each block's start, as the scheduler announced it. None precedes the one before it."""
    announced = {r.block.number: rig_time(r) for r in run.records(f"{SCHEDULER}/blocks")}
    starts, latest = {}, 0
    for number in sorted(announced):
        starts[number] = latest = max(latest, announced[number])
    return starts | {1: 0}


def _faults_in(
    file: BlockFile, name: str, starts: Mapping[int, int], tally: Tally
) -> Iterator[str]:
    """Find a file's misplaced and disordered records, and count all of them into `tally`."""
    if file.block is None:
        return
    start_ns = starts.get(file.block.number, 0)
    end_ns = starts.get(file.block.number + 1, FOREVER)
    misplaced: Counter[str] = Counter()
    disordered: Counter[str] = Counter()
    cursors: dict[str, Cursor] = {}
    with file.path.open("rb") as handle:
        for _, _, data in file.messages(handle):
            record = Record.FromString(data)
            tally.add(record)
            source, place = record.source, (record.incarnation, record.sequence)
            if not start_ns <= max(rig_time(record), 0) < end_ns:
                misplaced[source] += 1
            if place < cursors.get(source, place):
                disordered[source] += 1
            cursors[source] = place
    for counts, fault in ((misplaced, "from another block's time"), (disordered, "out of order")):
        for source, count in counts.items():
            yield f"{name} holds {counted(count, 'record')} of '{source}' {fault}"


def _check_trials(run: Run, findings: Findings) -> None:
    trials, manifest, due = run.trials, run.manifest, ""
    findings.trials = len(trials)
    numbers = {trial.number for trial in trials}
    if absent := [str(n) for n in range(1, max(numbers, default=0)) if n not in numbers]:
        findings.problems.append(f"there is no record of trial {some(absent)}")
    if manifest.plan is not None and manifest.plan_is_fixed:
        findings.problems += _departures(trials, manifest.plan)
        due = f", of {counted(len(manifest.plan), 'planned trial')}"
    elif manifest.plan is not None:
        findings.notes.append("its trials were chosen during the run, so no plan binds them")
    if manifest.plan is not None and (unplayed := caveats.unplayed(run)):
        (findings.problems if manifest.status == "completed" else findings.notes).append(
            f"not played to the end{due}: {some(unplayed)}"
        )


def _check_time(run: Run, findings: Findings) -> None:
    doubts = list(caveats.doubtful_spans(run))
    if run.manifest.closed:
        silences = [
            f"nothing accounts for '{span.source}' {caveats.when(run, span)}"
            for span in coverage.unexplained(run)
            if span.source not in run.manifest.missing
        ]
        # Format 1 had no way to say that a device was absent, or that the rig had gone down.
        (doubts if run.manifest.format == 1 else findings.problems).extend(silences)
    findings.notes += doubts
    findings.whole = not doubts


def _departures(trials: Sequence[TrialRow], plan: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    good: dict[int, int] = {}
    seen: set[int] = set()
    furthest = -1
    for trial in trials:
        if (step := trial.step) is None:
            continue
        played = f"trial {trial.number}, {caveats.label(vars(trial))},"
        if step >= len(plan) or caveats.label(plan[step]) != caveats.label(vars(trial)):
            planned = caveats.label(plan[step]) if step < len(plan) else "nothing"
            yield f"{played} stands where the plan has {planned}"
        elif step in good:
            yield f"{played} repeats trial {good[step]}, which was good"
        elif step < furthest and step not in seen:
            yield f"{played} came later than planned"
        seen.add(step)
        furthest = max(furthest, step)
        if trial.outcome == "good":
            good[step] = trial.number


def _notes(run: Run) -> Iterator[str]:
    trials = run.trials
    mended = {trial.step for trial in trials if trial.outcome == "good"} - {None}
    if bad := [str(t.number) for t in trials if t.outcome == "bad" and t.step not in mended]:
        yield f"bad, with no good repeat: trial {some(bad)}"
    for gap in gaps_of(run):
        stream = "/".join(filter(None, (gap["source"], gap["stream"])))
        span = f"from {gap['start_s']:.3f} to {gap['end_s']:.3f} s"
        yield f"{stream} has a gap {span}: {gap['reason']}"
    listed = {entry["path"] for entry in run.manifest.files}
    names = [_name(run, path) for path in device_files(run.folder)]
    if run.manifest.closed and (added := [name for name in names if name not in listed]):
        yield f"added after the run was closed, and not checked: {some(added)}"


def _name(run: Run, path: Path) -> str:
    return path.relative_to(run.folder).as_posix()
