"""Turning a block's files into one that is indexed and compressed.

The old files go only when the new one has been read back and is on the disk, so a kill or a full
disk at any point loses nothing, and sealing can simply be tried again.
"""

import contextlib
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

from mcap.writer import Writer

from rigbus.errors import RigbusError
from rigbus.files import delete_file, move_file, sync_folder
from rigbus.recording import mcap_framing
from rigbus.recording.blockfile import SPAN_BYTES, BlockFile, RecordedBlock, index_file
from rigbus.recording.tally import Tally, topic_of
from rigbus.service_names import SCHEDULER

UNFINISHED = ".sealing"


def seal(folder: Path, block: RecordedBlock, parts: Mapping[int, Path]) -> None:
    """Merge open `parts` with the block's sealed file in `folder`, if it has one."""
    target = folder / block.file_name()
    sources = [index_file(target, 0)] if target.exists() else []
    held = sources[0].part if sources else 0
    sources += [index_file(path, part) for part, path in sorted(parts.items()) if part > held]
    unfinished = target.with_suffix(UNFINISHED)
    try:
        with unfinished.open("wb") as file:
            _write(file, block, sources)
            file.flush()
            os.fsync(file.fileno())
        _check_counts(unfinished)
        move_file(unfinished, target)
    finally:
        delete_file(unfinished)
    sync_folder(folder)
    for path in parts.values():
        discard(path)


def discard(merged_part: Path) -> None:
    # Windows refuses while a reader has it open. It is ignored until the next attempt.
    with contextlib.suppress(OSError):
        merged_part.unlink()


def _write(file: BinaryIO, block: RecordedBlock, sources: Sequence[BlockFile]) -> None:
    tally = Tally.total(source.tally for source in sources)
    writer = Writer(file, chunk_size=SPAN_BYTES)
    writer.start(library=mcap_framing.LIBRARY)
    writer.add_metadata(
        mcap_framing.METADATA_NAME,
        {**block.to_metadata(), "parts": str(sources[-1].part), "tally": tally.to_json()},
    )
    schema = writer.register_schema(
        mcap_framing.SCHEMA_NAME, mcap_framing.ENCODING, mcap_framing.schema()
    )
    channels = {
        topic: writer.register_channel(topic, mcap_framing.ENCODING, schema)
        for topic in tally.streams
    }
    # With the scheduler's records in front, the trial table is read without touching the data.
    leading = {topic for topic in channels if topic.startswith(topic_of(SCHEDULER, ""))}
    for topics in (leading, channels.keys() - leading):
        for source in sources:
            with source.path.open("rb") as old:
                for topic, time_ns, data in source.messages(old, topics):
                    writer.add_message(channels[topic], time_ns, data, time_ns)
    writer.finish()  # type: ignore[no-untyped-call]


def _check_counts(path: Path) -> None:
    sealed = index_file(path, 0)
    with path.open("rb") as file:
        found = Counter(topic for topic, _, _ in sealed.messages(file))
    if found != {topic: stream.count for topic, stream in sealed.tally.streams.items()}:
        raise RigbusError(
            f"{path} read back with {found.total()} of its {sealed.tally.count} records, so the "
            "block stays unsealed. Check the disk, then use `rigbus recover`."
        )
