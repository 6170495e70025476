"""All of a run's block files as one store of records, which a writer may be changing."""

import contextlib
import os
from collections.abc import Collection, Iterator, Mapping, Set
from pathlib import Path
from typing import BinaryIO

from rigbus.recording.blockfile import (
    FOREVER,
    BlockFile,
    DamagedFileError,
    OpenFile,
    SealedFile,
    list_files,
)
from rigbus.recording.tally import Tally, rig_time, topic_of
from rigbus.service_names import SCHEDULER
from rigbus.v1.record_pb2 import Record

_Handles = list[tuple[BlockFile, BinaryIO]]


class RecordStore:
    """Finds and reads the records in all of a run's block files."""

    def __init__(self, folder: Path, *, skip_damaged: bool = False) -> None:
        self.folder = folder
        self.damaged: list[str] = []
        """What is wrong with the blocks that `skip_damaged` has left out."""
        self._skip_damaged = skip_damaged
        self._blocks: dict[int, list[BlockFile]] = {}
        self._tally: Tally | None = None
        self.refresh()

    @property
    def files(self) -> list[BlockFile]:
        return [file for _, files in sorted(self._blocks.items()) for file in files]

    @property
    def tally(self) -> Tally:
        if self._tally is None:
            self._tally = Tally.total(file.tally for file in self.files)
        return self._tally

    @property
    def last_ns(self) -> int:
        """The time of the latest record, other than one that tells of what is still to come."""
        if self._ahead_topics():
            return self._last_of(self.tally.streams.keys(), FOREVER)
        return max((span.last_ns for file in self.files for span in file.spans), default=0)

    def last_heard_ns(self, source: str, before_ns: int = FOREVER) -> int:
        """The time of a source's last record before some time, or 0. See `last_ns`."""
        topics = {topic for topic in self.tally.streams if topic.startswith(topic_of(source, ""))}
        return self._last_of(topics, before_ns)

    def _ahead_topics(self) -> set[str]:
        """A clocked device's segments are timed by when they will play, and so are the blocks."""
        topics = set(filter(self._is_of_segments, self.tally.streams))
        return topics and topics | {topic_of(SCHEDULER, "blocks")}

    def _is_of_segments(self, topic: str) -> bool:
        """A lab's own device may have a stream of this name, which is then like any other."""
        first = next(self.records({topic}), None) if topic.endswith("/segments") else None
        return first is not None and "rate_hz" in first.event.fields

    def _last_of(self, topics: Set[str], before_ns: int) -> int:
        topics = topics - self._ahead_topics()
        spans = [span for file in self.files for span in file.find(topics, 0, before_ns)]
        # A span that is over by then has one of its records, so nothing earlier need be read.
        since_ns = max((span.first_ns for span in spans if span.last_ns < before_ns), default=0)
        return max(map(rig_time, self.records(topics, since_ns, before_ns)), default=0)

    def refresh(self) -> None:
        """Index what is new. Nothing is read twice."""
        for number, paths in list_files(self.folder).items():
            with self._noting_damage(), self._opened(number, paths) as handles:
                for file, handle in handles:
                    if isinstance(file, OpenFile):
                        file.catch_up(handle)
        self._tally = None

    def records(
        self,
        topics: Collection[str] | None = None,
        start_ns: int = 0,
        end_ns: int = FOREVER,
        progress: dict[BlockFile, int] | None = None,
    ) -> Iterator[Record]:
        """Records by block, and within a block each source's in its order.

        With `progress`, which it updates, it skips what the previous call read. Records come
        again when their block has been sealed since.
        """
        for number, files in sorted(self._blocks.items()):
            done = {} if progress is None else progress
            if not any(f.find(topics, start_ns, end_ns, done.get(f, 0)) for f in files):
                continue
            with self._noting_damage(), self._opened(number) as handles:
                for file, handle in handles:
                    skip, done[file] = done.get(file, 0), len(file.spans)
                    for _, _, data in file.messages(handle, topics, start_ns, end_ns, skip):
                        yield Record.FromString(data)

    @contextlib.contextmanager
    def _noting_damage(self) -> Iterator[None]:
        try:
            yield
        except DamagedFileError as damage:
            if not self._skip_damaged:
                raise
            self.damaged.append(str(damage))

    @contextlib.contextmanager
    def _opened(self, number: int, paths: dict[int, Path] | None = None) -> Iterator[_Handles]:
        """Handles on all of a block's files, so that sealing cannot take one away in mid-read."""
        paths = paths or {
            0 if isinstance(file, SealedFile) else file.part: file.path
            for file in self._blocks[number]
        }
        while True:
            with contextlib.ExitStack() as stack:
                try:
                    handles = {n: stack.enter_context(path.open("rb")) for n, path in paths.items()}
                except FileNotFoundError:
                    listed = list_files(self.folder).get(number, {})
                    if listed == paths:
                        raise
                    paths = listed
                    continue
                yield self._index(number, paths, handles)
                return

    def _index(
        self, number: int, paths: dict[int, Path], handles: Mapping[int, BinaryIO]
    ) -> _Handles:
        known = {file.path: file for file in self._blocks.get(number, [])}
        current: _Handles = []
        for part, handle in handles.items():
            file = known.get(paths[part])
            if part == 0:
                size = os.fstat(handle.fileno()).st_size
                if file is None or file.size != size:
                    file = SealedFile(paths[part], handle)
            elif current and part <= current[0][0].part:
                continue
            elif file is None:
                file = OpenFile(paths[part], part)
                file.catch_up(handle)
            current.append((file, handle))
        self._blocks[number] = [file for file, _ in current]
        return current
