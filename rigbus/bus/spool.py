"""One source's records of one run, kept on disk until the logger confirms them.

A spool is a folder of segments, each named for the position of its first record. The newest
segment is never deleted, so the spool always knows its last position.
"""

import bisect
import contextlib
import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rigbus.bus.frames import FrameWriter, read_frames
from rigbus.files import delete_file, sync_folder

SEGMENT_BYTES = 4 << 20
BATCH_BYTES = 2 << 20
MAX_SPOOL_BYTES = 2 << 30


class SpoolFullError(OSError):
    """A spool has reached its own limit, whatever room its disk has."""


class Position(NamedTuple):
    """A record's place in its source's order."""

    incarnation: int = 0
    sequence: int = 0

    def plus(self, count: int) -> "Position":
        return Position(self.incarnation, self.sequence + count)


class Spool:
    """One source's unconfirmed records of one run.

    `append` may overlap with `read` and `confirm`, if those two stay on one thread. `sync` may
    overlap with any of them.

    read_only: the spool is another process's, so a segment that it has only begun is left alone.
    """

    def __init__(self, folder: Path, *, read_only: bool = False) -> None:
        self.folder = folder
        self.last = Position()
        self.last_record: bytes | None = None
        self._segments = sorted(_position_of(path) for path in folder.glob("*-*.spool"))
        self._writer: FrameWriter | None = None
        self._unsynced: deque[Path] = deque()
        self._has_new_names = False
        self._bookmark: tuple[Position, Position, int] | None = None
        while self._segments and self.last_record is None:
            if records := read_frames(self._path(self._segments[-1]))[0]:
                self.last, self.last_record = self._segments[-1].plus(len(records) - 1), records[-1]
            elif read_only:
                self._segments.pop()
            else:
                delete_file(self._path(self._segments.pop()))
        if self._segments:  # The process before this one may have died before it synced.
            self._unsynced.append(self._path(self._segments[-1]))

    @property
    def size(self) -> int:
        """The spool's rough size in bytes."""
        return len(self._segments) * SEGMENT_BYTES

    def append(self, position: Position, record: bytes) -> None:
        """Store a record. Raises OSError, having stored nothing, if the disk or spool is full."""
        writer, last = self._writer, self.last
        follows = position[1] == last[1] + 1 and position[0] == last[0]
        if writer is not None and follows and writer.size < SEGMENT_BYTES:
            writer.append(record)
        else:
            self._begin_segment(position, record)
        self.last, self.last_record = position, record

    def read(self, after: Position) -> tuple[list[bytes], Position]:
        """The next batch after a position, and the position of its last record."""
        if after == self.last:
            return [], after
        segments = self._segments[:]
        start = max(bisect.bisect_right(segments, after.plus(1)) - 1, 0)
        for segment in segments[start:]:
            records, last = self._read_segment(segment, after)
            if records:
                return records, last
        return [], after

    def confirm(self, position: Position) -> None:
        """Delete the segments that hold nothing after `position`."""
        while len(self._segments) > 1 and self._segments[1] <= position.plus(1):
            with contextlib.suppress(OSError):  # Windows refuses while it is being synced.
                delete_file(self._path(self._segments.pop(0)))

    def sync(self) -> None:
        """Make all that was appended outlast a power cut. Call it off the timing path."""
        while self._unsynced:
            with contextlib.suppress(OSError), self._unsynced.popleft().open("r+b") as closed:
                os.fsync(closed.fileno())
        if writer := self._writer:
            writer.sync()
        if self._has_new_names:
            self._has_new_names = False
            for folder in (self.folder, *self.folder.parents[:2]):
                sync_folder(folder)

    def close(self) -> None:
        """Close the newest segment. The next `sync` flushes it, so no publisher waits for that."""
        if self._writer:
            self._unsynced.append(self._writer.path)
            self._writer.close()
            self._writer = None

    def _begin_segment(self, position: Position, record: bytes) -> None:
        if self.size >= MAX_SPOOL_BYTES:
            raise SpoolFullError("its spool is full; see why the logger is not keeping up")
        self.folder.mkdir(parents=True, exist_ok=True)  # only now, as the disk may be full
        writer = FrameWriter(self._path(position))
        try:
            writer.append(record)
        except OSError:
            writer.close()
            raise
        self.close()
        self._writer = writer
        self._segments.append(position)
        self._has_new_names = True

    def _read_segment(self, segment: Position, after: Position) -> tuple[list[bytes], Position]:
        last, offset = segment.plus(-1), 0
        if self._bookmark and self._bookmark[:2] == (segment, after):
            _, last, offset = self._bookmark
        with contextlib.suppress(FileNotFoundError):
            while True:
                records, offset = read_frames(self._path(segment), offset, BATCH_BYTES)
                if not records:
                    break
                last = last.plus(len(records))
                if last > after:
                    self._bookmark = segment, last, offset
                    same = last.incarnation == after.incarnation
                    return records[after.sequence - last.sequence if same else 0 :], last
        return [], after

    def _path(self, segment: Position) -> Path:
        return self.folder / f"{segment.incarnation}-{segment.sequence}.spool"


def _position_of(path: Path) -> Position:
    return Position(*map(int, path.stem.split("-")))


def read_spools(state_folder: Path | str, run_id: str) -> dict[str, Iterator[list[bytes]]]:
    """What the services of one host still hold of a run, in batches, by source."""

    def batches(spool: Spool) -> Iterator[list[bytes]]:
        records, after = spool.read(Position())
        while records:
            yield records
            records, after = spool.read(after)

    folders = spool_folders(state_folder, run_id)
    return {source: batches(Spool(folder, read_only=True)) for source, folder in folders.items()}


def spool_folders(state_folder: Path | str, run_id: str) -> dict[str, Path]:
    """The spools that one host has of a run, by source."""
    folders = Path(state_folder).glob("services/*/spools/*/")
    return {folder.parent.parent.name: folder for folder in folders if folder.name == run_id}
