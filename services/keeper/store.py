"""Files on their way in, known by their content, and files on their way out to a run's folder."""

import shutil
import time
from pathlib import Path
from typing import Annotated, Any

from rigbus.bus.description import Range, query
from rigbus.bus.site import Site
from rigbus.bus.transfer import CHUNK_BYTES, Download
from rigbus.files import inside, sha256_of

_UNUSED_S = 90 * 24 * 3600


class Store:
    """Every method may be repeated, so a transfer that was cut off goes on where it stopped."""

    def __init__(self, site: Site) -> None:
        self.site = site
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
        download.write(offset, data)
        if not last:
            return download.size
        download.finish()
        return None

    @query
    def outbox(self, run: str) -> list[str]:
        """The files that devices here have made for a run."""
        folder = self._outbox(run)
        return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]

    @query
    def outgoing(self, run: str, path: str) -> dict[str, Any]:
        """The size and hash of one of those files."""
        file = inside(self._outbox(run), path)
        return {"bytes": file.stat().st_size, "sha256": sha256_of(file)}

    @query
    def get(self, run: str, path: str, offset: Annotated[int, Range(0)]) -> bytes:
        """A part of one of those files."""
        with inside(self._outbox(run), path).open("rb") as file:
            file.seek(offset)
            return file.read(CHUNK_BYTES)

    @query
    def delivered(self, run: str, path: str) -> None:
        """Delete one of those files: the run's folder has it."""
        inside(self._outbox(run), path).unlink(missing_ok=True)

    def _download(self, key: str) -> Download:
        return Download(self.site.file(key), sha256=key.partition("/")[0])

    def _outbox(self, run: str) -> Path:
        return inside(self.site.outbox(""), run)
