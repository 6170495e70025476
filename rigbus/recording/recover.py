"""Closing a run whose rig could not, with all that the rig still holds of it on this computer.

The rig's state is only read until the run is closed, so a recovery that is cut short can be
repeated.
"""

import base64
import contextlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from google.protobuf.message import DecodeError

from rigbus.arena.g4.host_paths import LOGS
from rigbus.bus.bus import Bus
from rigbus.bus.frames import read_frames
from rigbus.bus.liveness_file import read_liveness
from rigbus.bus.site import Site
from rigbus.bus.spool import read_spools
from rigbus.errors import InputError, NoAnswerError, RigbusError
from rigbus.files import delete_file
from rigbus.recording import coverage, lost_folder
from rigbus.recording.folder import FILES, remove_lock
from rigbus.recording.hostlog import HOST
from rigbus.recording.manifest import MANIFEST, RUNNING, Manifest
from rigbus.recording.reader import Run
from rigbus.recording.tally import rig_time
from rigbus.recording.writer import RunWriter
from rigbus.rig import state_folder
from rigbus.rig.supervisor import Supervisor
from rigbus.service_names import SCHEDULER
from rigbus.v1.record_pb2 import Record
from rigbus.words import some

_ANSWER_S = 5.0
_UNSYNCED_NS = 1_000_000_000
"""A rig may have lived this long after the last sign of it that is on disk."""


@dataclass(frozen=True)
class Recovered:
    """How many records and files a recovery took in from the rig."""

    records: int
    files: int


def recover(folder: str | os.PathLike[str], into: Path | None = None) -> Recovered | None:
    """Close a run that was cut short. One whose folder was deleted is made anew, `into` another.

    Returns what was taken in from the rig, or None if the run was closed already.
    """
    path = Path(folder)
    if into:
        _rebuild(path, into)
        path = into
    elif not (path / MANIFEST).exists() and lost_folder.find_spare(path):
        raise InputError(
            f"{path} was moved or deleted during its run. Give its new path, or if it is gone, "
            "add `--into NEW_FOLDER` to save the records that the rig still holds."
        )
    manifest = Manifest.read(path)
    if manifest.closed:
        return None
    hosts = _hosts_here(manifest)
    _refuse_if_going_on(path, manifest, hosts)
    writer = RunWriter.open(path)
    try:
        taken = None if writer.manifest.closed else _finish(writer, hosts)
    finally:
        writer.release()
        if writer.manifest.closed:
            remove_lock(path)
    # A folder that was thought deleted may turn up, and then needs what the rig holds.
    if taken and not (manifest.rebuilt_from or _is_a_copy(path, manifest.id, hosts)):
        _clear_away(manifest.id, hosts)
    return taken


def _rebuild(lost: Path, into: Path) -> None:
    if (spare := lost_folder.find_spare(lost)) is None:
        raise InputError(
            f"no rig on this computer holds an unclosed run that was recorded in {lost}. "
            "Give the path that the run had, on the logger's computer."
        )
    if (lost / MANIFEST).exists() and Manifest.read(lost).id == spare.id:
        raise InputError(f"{lost} is still there; recover it without --into")
    _refuse_if_going_on(lost, spare, _hosts_here(spare))
    lost_folder.rebuild(spare, lost, into)


def _hosts_here(manifest: Manifest) -> list[Path]:
    """The state folders of the logger's host, and of the rig's other hosts on this computer."""
    state = manifest.rig.get("state")
    if not (state and re.fullmatch(r"[\w-]+", manifest.id)):  # The id becomes part of paths.
        return []
    beside = (site.parent for site in Path(state).parent.glob("*/site.json"))
    return sorted({Path(state), *beside})


def _refuse_if_going_on(folder: Path, manifest: Manifest, hosts: list[Path]) -> None:
    """Raise RigbusError if the run's scheduler is still playing it, or does not answer.

    The run's lock does not tell: it is free while the logger restarts.
    """
    up = next((h for h in hosts if (h / "site.json").exists() and Supervisor(h).condition()), None)
    if up is None:
        return
    try:
        with Bus(Site.load(up)).join() as bus:
            run = bus.call(SCHEDULER, "status", timeout_s=_ANSWER_S)["run"]
    except NoAnswerError:
        raise RigbusError(
            f"the rig of {folder} is up, and its scheduler does not say whether the run is over. "
            "Try again, or use `rigbus down` first."
        ) from None
    if run and run["id"] == manifest.id:
        raise RigbusError(
            f"{folder} is still being recorded. End the run with `rigbus stop` first."
        )


def _finish(writer: RunWriter, hosts: list[Path]) -> Recovered:
    folder, manifest = writer.folder, writer.manifest
    run = Run(folder)
    before = run.store.tally.count
    spools = [item for host in hosts for item in read_spools(host, manifest.id).items()]
    for _, batches in sorted(spools, key=lambda item: item[0] != SCHEDULER):  # It names the blocks.
        for batch in batches:
            writer.append(batch)
    writer.sync()
    run.refresh()
    last_block = max((file.block.number for file in run.store.files if file.block), default=1)
    files = sum(_take_files(host, manifest.id, folder / FILES, last_block) for host in hosts)

    accounts = [record.run for record in run.records(f"{SCHEDULER}/run")]
    status, reason = "failed", "it was cut short, and closed by `rigbus recover`"
    if accounts and accounts[-1].status != RUNNING:
        status, reason = accounts[-1].status, accounts[-1].reason
    ends = _cut_ends(run, hosts)
    manifest.unaccounted = [span._asdict() for span in ends]
    writer.close(status, reason, {span.source for span in ends} - {name for name, _ in spools})
    return Recovered(writer.manifest.records - before, files)


def _cut_ends(run: Run, hosts: list[Path]) -> list[coverage.SourceSpan]:
    """What each source may lack, by the signs that the rig lived on after its last record."""
    journalled = list(_journalled(run.manifest.id, hosts))
    lives = [read_liveness(folder) for host in hosts for folder in host.glob("services/*")]
    # A block can be dated ahead, to the start of its first trial.
    signs_ns = [run.store.last_ns, *(rig_time(r) for r in journalled if r.stream != "blocks")]
    signs_ns += [
        life.time_ns + life.clock_offset_ns for life in lives if life.run == run.manifest.id
    ]
    reason = "the rig went down"
    begun = {record.trial.number: record.trial for record in journalled if record.trial.number}
    recorded = {trial.number for trial in run.trials}
    if unrecorded := [f"{n} ('{t.condition}')" for n, t in begun.items() if n not in recorded]:
        reason += f", after the scheduler had also begun trial {some(unrecorded)}"
    sources = coverage.sources_of(run) | run.store.tally.stretches.keys()
    return coverage.cut_short(run, sources, max(signs_ns) + _UNSYNCED_NS, reason)


def _journalled(run: str, hosts: list[Path]) -> Iterator[Record]:
    """The records in the scheduler's journal, which is synced sooner than its spool."""
    for journal in _journals(run, hosts):
        with contextlib.suppress(OSError, LookupError, ValueError, TypeError, DecodeError):
            for frame in read_frames(journal)[0]:
                for data in json.loads(frame)["records"]:
                    yield Record.FromString(base64.b64decode(data))


def _take_files(host: Path, run: str, files: Path, block: int) -> int:
    """Copy in what devices never handed over: their outbox, and the G4 Host's open log."""
    outbox = host / "outbox" / run
    copies = {path: files / path.relative_to(outbox) for path in outbox.rglob("*")}
    for log in host.glob(f"services/*/experiments/{run}/{LOGS}/*"):
        logs = files / log.parents[3].name / HOST
        earlier = (old for old in logs.glob("*") if old.name.partition("_")[2] == log.name)
        copy = next(earlier, logs / f"{block:03}_{log.name}")
        copies |= {path: copy / path.name for path in log.glob("*")}
    copies = {original: copy for original, copy in copies.items() if original.is_file()}
    for original, copy in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        with original.open("rb") as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
            target.flush()
            os.fsync(target.fileno())  # The original is about to be deleted.
    return len(copies)


def _journals(run: str, hosts: list[Path]) -> list[Path]:
    return [path for host in hosts for path in host.glob(f"services/*/journals/{run}.*")]


def _is_a_copy(folder: Path, run: str, hosts: list[Path]) -> bool:
    """Whether a folder is a copy of the one that the run was recorded in.

    Then the original may still be resumed or recovered, and needs what the rig holds.
    """
    for journal in _journals(run, hosts):
        with contextlib.suppress(OSError, LookupError, ValueError, TypeError):
            original = Path(json.loads(read_frames(journal)[0][-1])["progress"]["folder"])
            return not (original / MANIFEST).samefile(folder / MANIFEST)
    return False


def _clear_away(run: str, hosts: list[Path]) -> None:
    for journal in _journals(run, hosts):
        delete_file(journal)
    for host in hosts:
        delete_file(lost_folder.spare_path(host, run))
    for place in ("outbox", "services/*/spools", "services/*/experiments"):
        for leftover in [path for host in hosts for path in host.glob(f"{place}/{run}")]:
            shutil.rmtree(leftover, ignore_errors=True)
    for rig in {host.parent for host in hosts}:
        is_spent = state_folder.is_private(rig) and not state_folder.holds_unfinished_work(rig)
        if is_spent and not any(state_folder.sites_up(rig)):
            shutil.rmtree(rig, ignore_errors=True)
