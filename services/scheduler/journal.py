"""A run's progress on disk, kept in step with the records that tell of it.

Each frame of the file is the whole `Progress` and the records published with it, so only the last
good frame is ever read.
"""

import base64
import contextlib
import json
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from rigbus.bus.frames import FrameWriter, read_frames
from rigbus.bus.recorder import Recorder
from rigbus.errors import InputError
from rigbus.files import write_problem
from rigbus.v1.record_pb2 import Record

from .progress import Progress

FORMAT = 1

_COMPACT_BYTES = 1 << 20


def read_journal(path: Path) -> tuple[Progress, list[bytes]]:
    """Read a journal's progress, and the records that may not have reached the spool."""
    try:
        stored = json.loads(read_frames(path)[0][-1])
        if stored["format"] > FORMAT:
            raise InputError(f"{path} is from a later rigbus; upgrade to resume its run")
        return Progress.from_dict(stored["progress"]), [*map(base64.b64decode, stored["records"])]
    except (OSError, LookupError, ValueError, TypeError) as error:
        raise InputError(f"the run cannot go on: {path} is missing or damaged") from error


class Journal:
    """The file that holds a run's progress.

    Any thread may read `progress` under `lock`, and change it within `change`.

    problem: why the latest change is only in memory, if it is.
    """

    def __init__(self, path: Path, progress: Progress, recorder: Recorder) -> None:
        path.parent.mkdir(exist_ok=True)
        self.progress = progress
        self.problem = ""
        self.lock = threading.RLock()
        self._path = path
        self._recorder = recorder
        self._writer = FrameWriter(path)
        self._unsynced = threading.Event()
        self._open = True
        threading.Thread(target=self._sync, name="journal", daemon=True).start()

    @classmethod
    def resume(cls, path: Path, recorder: Recorder, alive_until_ns: int) -> Self:
        progress, owed = read_journal(path)
        recorder.join(progress.id, alive_until_ns, owed)
        return cls(path, progress, recorder)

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
            self._path.unlink(missing_ok=True)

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
            self._unsynced.set()

    def _start_afresh(self, frame: bytes) -> None:
        fresh = self._path.with_suffix(".fresh")
        with contextlib.closing(FrameWriter(fresh)) as writer:
            writer.empty()
            writer.append(frame)
        self._writer.close()
        try:
            fresh.replace(self._path)
        finally:
            self._writer = FrameWriter(self._path)

    def _sync(self) -> None:
        """Sync each change to disk from a thread, because a slow disk must not hold up a trial."""
        while self._unsynced.wait() and self._open:
            self._unsynced.clear()
            self._writer.sync()
