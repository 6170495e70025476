"""Writing a run's folder: every record once, in the block in which it happened.

What is on disk is at every instant a prefix of each source's sequence, so the files alone say
where each source must go on, and a writer may be killed and opened again at any time. Use a
writer from one thread.
"""

import bisect
import contextlib
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from google.protobuf.message import DecodeError

from rigbus.files import delete_file, sync_folder
from rigbus.recording import folder as run_folder
from rigbus.recording import sealing
from rigbus.recording.appender import Appender
from rigbus.recording.blockfile import BLOCKS, FOREVER, RecordedBlock, index_file, list_files
from rigbus.recording.folder import refuse_unless_free
from rigbus.recording.manifest import PLAN, Manifest, timestamp
from rigbus.recording.tally import Cursor, Tally, rig_time
from rigbus.service_names import SCHEDULER
from rigbus.v1.record_pb2 import Record

__all__ = ["RunWriter", "refuse_unless_free"]


@dataclass
class _BlockFiles:
    """One block's files, as far as they have been written."""

    block: RecordedBlock
    last_part: int = 0
    appender: Appender | None = None
    sealing_began: bool = False


@dataclass
class _Batch:
    """Consecutive records of one source that are gathered for one file, and not yet written."""

    appender: Appender
    start_ns: int
    end_ns: int
    cursor: Cursor = (0, 0)


class RunWriter:
    """The one writer of a run's folder: it appends records, seals blocks and closes the run."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        """Take the folder's lock. Callers use `create` or `open`."""
        self.folder = folder
        self.manifest = manifest
        self._lock = run_folder.lock(folder)
        self._blocks: list[_BlockFiles] = []
        self._cursors: dict[str, Cursor] = {}
        self._torn: Appender | None = None
        self._sealer = ThreadPoolExecutor(1, "sealer")
        self._sealings: list[Future[None]] = []

    @classmethod
    def create(cls, folder: Path, manifest: Manifest, inputs: Mapping[str, Path]) -> "RunWriter":
        """Begin a run. The manifest is written last, so after a kill this can be repeated."""
        refuse_unless_free(folder)
        (folder / BLOCKS).mkdir(parents=True, exist_ok=True)
        writer = cls(folder, manifest)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(writer.release)
            copies = run_folder.copy_inputs(folder, manifest, inputs)
            writer.manifest = dataclasses.replace(manifest, inputs=copies)
            writer.manifest.write_plan(folder)
            writer.manifest.write(folder)
            sync_folder(folder)
            sync_folder(folder.parent)
            on_failure.pop_all()
        return writer

    @classmethod
    def open(cls, folder: Path) -> "RunWriter":
        """Go on where another writer stopped. Needs no free space."""
        writer = cls(folder, Manifest.read(folder))
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(writer.release)
            writer.manifest = Manifest.read(folder)  # The last writer may just have closed it.
            for path in (folder / BLOCKS).glob(f"*{sealing.UNFINISHED}"):
                delete_file(path)
            for parts in list_files(folder).values():
                writer._take_over(parts)
            on_failure.pop_all()
        return writer

    def cursor(self, source: str) -> Cursor:
        """The last record held from `source`, or (0, 0)."""
        return self._cursors.get(source, (0, 0))

    def append(self, records: Sequence[bytes], before_ns: int | None = None) -> int:
        """Store one source's serialised records, given in its order, and count those consumed.

        It consumes all, or those ahead of the first whose rig time is `before_ns` or later.

        Those already held are skipped. So are any that cannot be parsed, which the recording
        then counts as lost. After an OSError, call again with the same records.
        """
        self._mend()
        limit = FOREVER if before_ns is None else before_ns
        source, cursor, batch, consumed = "", (0, 0), None, 0
        for consumed, data in enumerate(records, 1):
            try:
                record = Record.FromString(data)
            except DecodeError:
                continue
            if not source:
                source, cursor = record.source, self.cursor(record.source)
                if source == SCHEDULER:
                    self._learn_blocks(records)
            place = (record.incarnation, record.sequence)
            if place <= cursor:
                continue
            time_ns = max(rig_time(record), 0)
            if time_ns >= limit:
                consumed -= 1
                break
            if batch is None or not batch.start_ns <= time_ns < batch.end_ns:
                self._write(source, batch)
                batch = self._batch_at(time_ns)
            batch.appender.add(source, record.stream, place[1], time_ns, data)
            cursor = batch.cursor = place
        self._write(source, batch)
        return consumed

    def sync(self) -> None:
        """Make all that has been appended outlast a power cut."""
        for block_files in self._blocks:
            if block_files.appender:
                block_files.appender.sync()

    def seal_before(self, time_ns: int) -> None:
        """Begin to seal, in the background, the blocks that ended before `time_ns`.

        Each is tried once. `close` takes care of failures, and of records that came later.
        """
        self._mend()
        for block_files, following in zip(self._blocks, self._blocks[1:], strict=False):
            if block_files.appender and following.block.start_ns < time_ns:
                block_files.appender.close()
                if not block_files.sealing_began:
                    parts = {block_files.last_part: block_files.appender.index.path}
                    block_files.appender, block_files.sealing_began = None, True
                    self._sealings.append(
                        self._sealer.submit(
                            sealing.seal, self.folder / BLOCKS, block_files.block, parts
                        )
                    )

    def close(self, status: str, reason: str = "", missing: Iterable[str] = ()) -> None:
        """Seal every block, finish the manifest and release the run.

        `missing` names the sources that never delivered their last record. After an OSError or
        a kill, this can be repeated.
        """
        # A list would keep every path in memory while the manifest is written.
        others = chain(self.folder.glob(PLAN), run_folder.device_files(self.folder))
        self.close_with(
            status=status,
            reason=reason,
            closed=timestamp(),
            missing=sorted(missing),
            files=[run_folder.fingerprint(self.folder, path) for path in others],
        )

    def close_with(self, **changes: Any) -> None:
        """Seal every block, write the manifest with them and these changes, and release the run."""
        self._mend()
        wait(self._sealings)
        files = list_files(self.folder)
        blocks = [
            self._finish(block_files, files[block_files.block.number])
            for block_files in self._blocks
        ]
        records = sum(block["records"] for block in blocks)
        manifest = dataclasses.replace(self.manifest, records=records, blocks=blocks, **changes)
        manifest.write(self.folder)
        sync_folder(self.folder)
        self.manifest = manifest
        self.release()
        run_folder.remove_lock(self.folder)

    def release(self) -> None:
        """Let go of the run without closing it, so that another writer can open it."""
        wait(self._sealings)
        for block_files in self._blocks:
            if block_files.appender:
                with contextlib.suppress(OSError):
                    block_files.appender.close()
        self._lock.release()

    def _take_over(self, parts: Mapping[int, Path]) -> None:
        block_files = None
        for part, path in parts.items():
            if part == 0:
                sealed = index_file(path, 0)
                assert sealed.block
                block_files = _BlockFiles(sealed.block, sealed.part, sealing_began=True)
                self._hold(sealed.tally)
            elif block_files and part <= block_files.last_part:
                sealing.discard(path)
            else:
                appender = Appender(path, part)
                self._hold(appender.mend())
                if appender.index.block:
                    block_files = _BlockFiles(
                        appender.index.block, part, appender, sealing_began=part > 1
                    )
                else:
                    delete_file(path)
        if block_files:
            self._blocks.append(block_files)

    def _hold(self, tally: Tally) -> None:
        for source, cursor in tally.cursors().items():
            self._cursors[source] = max(cursor, self.cursor(source))

    def _learn_blocks(self, records: Sequence[bytes]) -> None:
        """Begin the blocks that a batch announces, before any of it is written.

        The records that precede block 1 belong to it.
        """
        for data in records:
            with contextlib.suppress(DecodeError):
                record = Record.FromString(data)
                if record.HasField("block"):
                    self._begin(
                        RecordedBlock(record.block.number, record.block.name, rig_time(record))
                    )

    def _begin(self, block: RecordedBlock) -> None:
        if self._blocks:
            latest = self._blocks[-1].block
            if block.number <= latest.number:
                return
            block = dataclasses.replace(block, start_ns=max(block.start_ns, latest.start_ns))
        block_files = _BlockFiles(dataclasses.replace(block, format=self.manifest.format))
        self._appender_of(block_files)  # The file's opening is what remembers the boundary.
        self._blocks.append(block_files)

    def _appender_of(self, block_files: _BlockFiles) -> Appender:
        if block_files.appender is None:
            block_files.appender = Appender.create(
                self.folder / BLOCKS, block_files.block, block_files.last_part + 1
            )
            block_files.last_part += 1
            sync_folder(self.folder / BLOCKS)
        return block_files.appender

    def _batch_at(self, time_ns: int) -> _Batch:
        if not self._blocks:  # The run ended before its first block.
            self._begin(RecordedBlock(1, "run", time_ns))
        blocks = self._blocks
        after = bisect.bisect_right(
            blocks, time_ns, lo=1, key=lambda block_files: block_files.block.start_ns
        )
        return _Batch(
            self._appender_of(blocks[after - 1]),
            start_ns=blocks[after - 1].block.start_ns if after > 1 else 0,
            end_ns=blocks[after].block.start_ns if after < len(blocks) else FOREVER,
        )

    def _write(self, source: str, batch: _Batch | None) -> None:
        if batch is None:
            return
        try:
            batch.appender.flush()
        except OSError:
            self._torn = batch.appender
            self._mend()
            raise
        self._cursors[source] = batch.cursor

    def _mend(self) -> None:
        if self._torn:
            self._hold(self._torn.mend())
            self._torn = None

    def _finish(self, block_files: _BlockFiles, files: Mapping[int, Path]) -> dict[str, Any]:
        if block_files.appender:
            block_files.appender.close()
        block_files.appender, block_files.sealing_began = None, True
        if parts := {part: path for part, path in files.items() if part}:
            sealing.seal(self.folder / BLOCKS, block_files.block, parts)
        path = self.folder / BLOCKS / block_files.block.file_name()
        return {
            **{name: getattr(block_files.block, name) for name in ("number", "name", "start_ns")},
            "records": index_file(path, 0).tally.count,
            **run_folder.fingerprint(self.folder, path),
        }
