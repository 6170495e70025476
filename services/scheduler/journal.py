"""A run's progress on disk, kept in step with the records that tell of it.

Each frame of the file is the whole `Progress` and the records published with it, so a run goes on
from the last good frame. The frames before it tell which trials a power cut may have cost.
"""

import base64
import contextlib
import json
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from rigbus.bus.frames import FrameWriter, read_frames
from rigbus.bus.recorder import Recorder
from rigbus.errors import InputError
from rigbus.files import delete_file, move_file, sync_folder, write_problem
from rigbus.v1.record_pb2 import Record

from .progress import Progress, QueuedTrial

FORMAT = 2

_COMPACT_BYTES = 1 << 20
_FRESH, _EARLIER = ".fresh", ".earlier"


def read_journal(path: Path) -> tuple[Progress, list[bytes]]:
    """Read a journal's progress, and the records that may not have reached the spool."""
    try:
        fresh = path.with_suffix(_FRESH)  # it may have been about to take the journal's name
        if fresh.exists() and not path.exists():
            move_file(fresh, path)
        stored = json.loads(read_frames(path)[0][-1])
        if stored["format"] > FORMAT:
            raise InputError(f"{path} is from a later rigbus; upgrade to resume its run")
        return Progress.from_dict(stored["progress"]), [*map(base64.b64decode, stored["records"])]
    except (OSError, LookupError, ValueError, TypeError) as error:
        raise InputError(f"the run cannot go on: {path} is missing or damaged") from error


def finished_lately(path: Path) -> list[QueuedTrial]:
    """The finished attempts that a journal still tells of, in order."""
    found: dict[int, Any] = {}
    for file in filter(Path.exists, (path.with_suffix(_EARLIER), path)):
        for frame in read_frames(file)[0]:
            found |= {t["number"]: t for t in json.loads(frame)["progress"]["untold"]}
    return [QueuedTrial(**found[number]) for number in sorted(found)]


class Journal:
    """The file that holds a run's progress.

    Any thread may read `progress` under `lock`, and change it within `change`.

    problem: why the latest change is only in memory, if it is.
    sync_ns: how long it has lately taken to get a change onto the disk.
    """

    def __init__(self, path: Path, progress: Progress, recorder: Recorder) -> None:
        path.parent.mkdir(exist_ok=True)
        self.progress = progress
        self.problem = ""
        self.sync_ns = 0
        self.lock = threading.RLock()
        self._path = path
        self._recorder = recorder
        self._writer = FrameWriter(path)
        self._unsynced = threading.Event()
        self._written = self._synced = 0
        self._open = True
        threading.Thread(target=self._sync, name="journal", daemon=True).start()

    @classmethod
    def resume(
        cls, path: Path, recorder: Recorder, alive_until_ns: int, present_ns: int = 0
    ) -> Self:
        progress, owed = read_journal(path)
        recorder.join(progress.id, alive_until_ns, owed, present_ns)
        return cls(path, progress, recorder)

    @property
    def is_synced(self) -> bool:
        """Whether every change that was written would survive a power cut."""
        return self._synced >= self._written

    @contextlib.contextmanager
    def change(self) -> Iterator[list[Record]]:
        """Alter `progress`, and add to the list the records that go with that."""
        with self.lock:
            records: list[Record] = []
            yield records
            if self._open:
                self._recorder.publish_journalled(records, self._write)

    def delete(self) -> None:
        with self.lock:
            self._open = False
            self._unsynced.set()
            self._writer.close()
            for path in (self._path.with_suffix(_EARLIER), self._path):
                delete_file(path)

    def _write(self, records: list[bytes]) -> None:
        encoded = [base64.b64encode(record).decode() for record in records]
        stored = {"format": FORMAT, "progress": self.progress.to_dict(), "records": encoded}
        frame = json.dumps(stored).encode()
        try:
            if self._writer.size > _COMPACT_BYTES + 4 * len(frame):
                self._start_afresh(frame)
            else:
                self._writer.append(frame)
        except OSError as error:
            self.problem = write_problem(self._path, error)
        else:
            self.problem = ""
            self._written += 1
            self._unsynced.set()

    def _start_afresh(self, frame: bytes) -> None:
        fresh = self._path.with_suffix(_FRESH)
        with contextlib.closing(FrameWriter(fresh)) as writer:
            writer.empty()
            writer.append(frame)
            writer.sync()
        self._writer.close()
        try:
            move_file(self._path, self._path.with_suffix(_EARLIER))
            move_file(fresh, self._path)
        finally:
            self._writer = FrameWriter(self._path)
        sync_folder(self._path.parent)

    def _sync(self) -> None:
        """Sync each change to disk from a thread, so that a slow disk lets no lease lapse."""
        for folder in (self._path.parent, self._path.parent.parent):
            sync_folder(folder)
        while self._unsynced.wait() and self._open:
            self._unsynced.clear()
            with self.lock:  # a change's records are spooled under it, after its frame is written
                written, began_ns = self._written, time.perf_counter_ns()
            self._recorder.sync()  # a frame holds its own records, but not the earlier ones
            self._writer.sync()
            self._synced, self.sync_ns = written, time.perf_counter_ns() - began_ns
