"""Closing a run whose rig could not, with all that the rig still holds of it on this computer.

The rig's state is only read until the run is closed, so a recovery that is cut short can be
repeated.
"""

import contextlib
import json
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from rigbus.arena.g4.host_paths import LOGS
from rigbus.bus.bus import Bus
from rigbus.bus.frames import read_frames
from rigbus.bus.site import Site
from rigbus.bus.spool import read_spools
from rigbus.errors import NoAnswerError, RigbusError
from rigbus.recording.folder import FILES, remove_lock
from rigbus.recording.hostlog import HOST
from rigbus.recording.manifest import MANIFEST, RUNNING, Manifest
from rigbus.recording.reader import Run
from rigbus.recording.writer import RunWriter
from rigbus.rig import state_folder
from rigbus.rig.supervisor import Supervisor
from rigbus.service_names import SCHEDULER

_ANSWER_S = 5.0


@dataclass(frozen=True)
class Recovered:
    """How many records and files a recovery took in from the rig."""

    records: int
    files: int


def recover(folder: str | os.PathLike[str]) -> Recovered | None:
    """Close a run that was cut short.

    Returns what was taken in from the rig, or None if the run was closed already.
    """
    path = Path(folder)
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
    if taken and not _is_a_copy(path, manifest.id, hosts):
        _clear_away(manifest.id, hosts)
    return taken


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
    sources = {name for account in accounts for name in account.sources}
    has_left = {event["source"]: event["leaving"] for event in run.events("*/presence")}
    unheard = {name for name in sources | has_left.keys() if not has_left.get(name)}
    writer.close(status, reason, unheard - {name for name, _ in spools})
    return Recovered(writer.manifest.records - before, files)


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
        journal.unlink(missing_ok=True)
    for place in ("outbox", "services/*/spools", "services/*/experiments"):
        for leftover in [path for host in hosts for path in host.glob(f"{place}/{run}")]:
            shutil.rmtree(leftover, ignore_errors=True)
    for rig in {host.parent for host in hosts}:
        is_spent = state_folder.is_private(rig) and not state_folder.holds_unfinished_work(rig)
        if is_spent and not any(state_folder.sites_up(rig)):
            shutil.rmtree(rig, ignore_errors=True)
