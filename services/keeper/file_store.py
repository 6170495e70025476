"""Files on their way in, known by their content, and files and records on their way out."""

import contextlib
import shutil
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Any

from rigbus.bus.description import Range, query
from rigbus.bus.liveness_file import read_liveness
from rigbus.bus.site import Site
from rigbus.bus.spool import Position, Spool, spool_folders
from rigbus.bus.transfer import CHUNK_BYTES, Download
from rigbus.files import delete_file, inside, key_of

_UNUSED_S = 90 * 24 * 3600


class FileStore:
    """The commands that move files to and from one host, and the records that it was left with.

    Every method may be repeated, so a transfer that was cut off goes on where it stopped.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        self._hasher = ThreadPoolExecutor(1, "hashing")
        self._hashing: dict[Path, Future[str]] = {}
        for folder in Path(site.state).glob("files/*"):
            if time.time() - folder.stat().st_mtime > _UNUSED_S:
                shutil.rmtree(folder, ignore_errors=True)

    @query
    def held(self, key: str) -> int | None:
        """How many bytes of a file have come, or null if it is here, whole and unchanged."""
        download = self._download(key)
        if not download.is_whole():
            return download.size
        download.path.parent.touch()
        return None

    @query
    def put(self, key: str, offset: int, data: bytes, last: bool) -> int | None:
        """Add the next part of a file. Returns what `held` would."""
        download = self._download(key)
        if last and download.is_whole():
            return None
        if not (download.write(offset, data) and last):
            return download.size
        download.finish()
        return None

    @query
    def outbox(self, run: str) -> list[str]:
        """The files that devices here have made for a run."""
        folder = self._outbox(run)
        return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]

    @query
    def outgoing(self, run: str, path: str) -> str | None:
        """The key of a file in a run's outbox, or null while it is being worked out."""
        file = inside(self._outbox(run), path)
        if file not in self._hashing:  # a long video would keep every other request waiting
            self._hashing[file] = self._hasher.submit(key_of, file.name, file)
        return self._hashing.pop(file).result() if self._hashing[file].done() else None

    @query
    def get(self, run: str, path: str, offset: Annotated[int, Range(0)]) -> bytes:
        """A part of a file in a run's outbox."""
        with inside(self._outbox(run), path).open("rb") as file:
            file.seek(offset)
            return file.read(CHUNK_BYTES)

    @query
    def delivered(self, run: str, path: str) -> None:
        """Delete a file in a run's outbox: the run's folder has it."""
        file = inside(self._outbox(run), path)
        delete_file(file)
        with contextlib.suppress(OSError):  # at the first that is not empty
            for folder in file.relative_to(self.site.outbox("").resolve()).parents[:-1]:
                self.site.outbox(str(folder)).rmdir()

    @query
    def spooled(self, run: str) -> list[str]:
        """The sources here that still hold records of a run."""
        return sorted(spool_folders(self.site.state, run))

    @query
    def spooled_records(self, run: str, source: str, after: list[int]) -> dict[str, Any]:
        """A source's next `records` after a position, and the position of the `last`."""
        if (folder := spool_folders(self.site.state, run).get(source)) is None:
            return {"records": [], "last": after}
        records, last = Spool(folder, read_only=True).read(Position(*after))
        return {"records": records, "last": list(last)}

    @query
    def spool_delivered(self, run: str, source: str) -> None:
        """Delete a spool that the run's folder has, unless its source is still writing it."""
        folder = spool_folders(self.site.state, run).get(source)
        if folder and read_liveness(self.site.folder_of(source)).run != run:
            shutil.rmtree(folder, ignore_errors=True)

    def _download(self, key: str) -> Download:
        file = self.site.file(key)
        return Download(file, key, parts=file.parent)

    def _outbox(self, run: str) -> Path:
        return inside(self.site.outbox(""), run)
