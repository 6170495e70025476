"""Adding to a closed run the records and files that a host could not deliver in time.

The host's spools are deleted only once the manifest lists their records, so a collection that is
cut short can be repeated.
"""

import dataclasses
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from rigbus.bus import transfer
from rigbus.bus.bus import Bus
from rigbus.errors import RigbusError
from rigbus.recording import coverage
from rigbus.recording.folder import FILES, device_files, fingerprint, remove_lock
from rigbus.recording.manifest import files_of_host
from rigbus.recording.reader import Run
from rigbus.recording.verify import changed_files
from rigbus.recording.writer import RunWriter
from rigbus.service_names import SCHEDULER, keeper_name

_AFTER_CLOSE_S = 60.0
"""A source that never heard of the close records on. What comes later is not of the run."""


@dataclass(frozen=True)
class Collected:
    """How many records a host gave, and the paths of its files."""

    records: int
    files: list[str]


def collect(bus: Bus, host: str, folder: Path) -> Collected:
    """Take into a closed run all that one host still holds of it."""
    keeper = keeper_name(host)
    writer = RunWriter.open(folder)
    manifest = writer.manifest
    try:
        sources = transfer.spooled_sources(bus, keeper, manifest.id)
        # A source that has no spool left has nothing more to give, and is settled too.
        here = {*sources, *(name for name, card in bus.cards.items() if card.host == host)}
        owed = [name for name in manifest.missing if name in here]
        paths = transfer.collect_files(bus, keeper, manifest.id, folder / FILES)
        if paths or owed or files_of_host(host) in manifest.missing:
            _take_records(bus, keeper, writer, [name for name in owed if name in sources])
            _close_again(writer, {*owed, files_of_host(host)})
    finally:
        writer.release()
        remove_lock(folder)
    for source in sources:
        transfer.delete_spool(bus, keeper, manifest.id, source)
    return Collected(writer.manifest.records - manifest.records, paths)


def _take_records(bus: Bus, keeper: str, writer: RunWriter, sources: list[str]) -> None:
    manifest = writer.manifest
    hashes = {block["path"]: block["sha256"] for block in manifest.blocks}
    if changed := list(changed_files(writer.folder, hashes)):  # New hashes would hide that.
        raise RigbusError(f"{changed[0]}; restore it from a backup, then collect again")
    assert manifest.closed
    until_ns = round((datetime.fromisoformat(manifest.closed).timestamp() + _AFTER_CLOSE_S) * 1e9)
    until_ns = max(until_ns, Run(writer.folder).store.last_ns)
    for source in sorted(sources, key=lambda name: name != SCHEDULER):  # It names the blocks.
        after = writer.cursor(source)
        for batch in transfer.spooled_batches(bus, keeper, manifest.id, source, after):
            if writer.append(batch, until_ns) < len(batch):
                break
    writer.sync()


def _close_again(writer: RunWriter, arrived: set[str]) -> None:
    """List the new files and records. The files that were listed keep their old hashes."""
    folder, manifest, run = writer.folder, writer.manifest, Run(writer.folder)
    listed = {entry["path"] for entry in manifest.files}
    added = [p for p in device_files(folder) if p.relative_to(folder).as_posix() not in listed]
    earlier = {entry["source"]: entry for entry in manifest.unaccounted}
    end_ns = max([run.store.last_heard_ns(SCHEDULER), *(e["end_ns"] for e in earlier.values())])
    sources = arrived & run.store.tally.stretches.keys()
    ends = coverage.cut_short(run, sources, end_ns, "its spool ends there")
    # Blocks are about to be rewritten, which a repeat must not mistake for damage.
    dataclasses.replace(manifest, blocks=[], missing=sorted({*manifest.missing, *arrived})).write(
        folder
    )
    writer.close_with(
        missing=[name for name in manifest.missing if name not in arrived],
        files=manifest.files + [fingerprint(folder, path) for path in added],
        unaccounted=[entry for name, entry in earlier.items() if name not in sources]
        + [span._asdict() for span in ends if span.start_ns < span.end_ns],
    )
