"""Files and spools between hosts, through their keepers: in parts, checked, and resumable."""

import contextlib
import io
import os
import time
from collections.abc import Iterator
from pathlib import Path

from rigbus.bus.bus import Bus
from rigbus.errors import RigbusError
from rigbus.files import check_key, delete_file, inside, move_file, sha256_of

CHUNK_BYTES = 1 << 20

_ANSWER_S = 60.0
"""A link may be cut for this long, and the transfer goes on by itself."""

_HASHING_S = 0.02
_PARTS = ".parts"


class Download:
    """A file that arrives in parts. It gets its name only once its hash is right."""

    def __init__(self, path: Path, key: str, parts: Path) -> None:
        """Prepare to receive a file, which waits in the folder `parts` on the same disk."""
        self.path = path
        self._sha256 = check_key(key).partition("/")[0]
        self._partial = parts / f"{self._sha256}.part"

    @property
    def size(self) -> int:
        return self._partial.stat().st_size if self._partial.exists() else 0

    def is_whole(self) -> bool:
        return self.path.is_file() and sha256_of(self.path) == self._sha256

    def write(self, offset: int, data: bytes) -> bool:
        """Add a part. One that does not follow on from what is here is ignored, with False."""
        if offset != self.size:
            return False
        self._partial.parent.mkdir(parents=True, exist_ok=True)
        with self._partial.open("ab") as file:
            file.write(data)
        return True

    def finish(self) -> None:
        with self._partial.open("ab") as file:
            os.fsync(file.fileno())
        if sha256_of(self._partial) != self._sha256:
            delete_file(self._partial)
            raise RigbusError(f"{self.path.name} changed or was damaged on its way; try again")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        move_file(self._partial, self.path)


def send_file(bus: Bus, keeper: str, key: str, content: Path | bytes) -> None:
    """Give a host a file, unless it has it already."""
    offset = bus.call(keeper, "held", {"key": key}, _ANSWER_S)
    with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as file:
        while offset is not None:
            file.seek(offset)
            data = file.read(CHUNK_BYTES)
            part = {"key": key, "offset": offset, "data": data, "last": len(data) < CHUNK_BYTES}
            offset = bus.call(keeper, "put", part, _ANSWER_S)


def collect_files(bus: Bus, keeper: str, run: str, folder: Path) -> list[str]:
    """Move into `folder` all that a host's devices have made for a run. Returns their paths.

    A file is deleted there only once it is whole here.
    """
    parts = folder.with_name(_PARTS)
    paths: list[str] = bus.call(keeper, "outbox", {"run": run}, _ANSWER_S)
    for path in paths:
        file = {"run": run, "path": path}
        while (key := bus.call(keeper, "outgoing", file, _ANSWER_S)) is None:
            time.sleep(_HASHING_S)
        download = Download(inside(folder, path), key, parts)
        if not download.is_whole():
            if download.path.exists():
                raise RigbusError(f"{download.path} holds something else; move it away")
            data = None
            while data is None or len(data) == CHUNK_BYTES:
                data = bus.call(
                    keeper, "get", file | {"offset": (offset := download.size)}, _ANSWER_S
                )
                folder.parent.stat()  # Writing would make anew a run's folder that has been moved.
                download.write(offset, data)
            download.finish()
        bus.call(keeper, "delivered", file, _ANSWER_S)
    with contextlib.suppress(OSError):  # another host's file may still be waiting in it
        parts.rmdir()
    return paths


def spooled_sources(bus: Bus, keeper: str, run: str) -> list[str]:
    """The sources on a host that still hold records of a run."""
    return list(bus.call(keeper, "spooled", {"run": run}, _ANSWER_S))


def spooled_batches(
    bus: Bus, keeper: str, run: str, source: str, after: tuple[int, int]
) -> Iterator[list[bytes]]:
    """What a source's spool on a host holds after a position, whether or not the source runs."""
    params = {"run": run, "source": source, "after": list(after)}
    while (batch := bus.call(keeper, "spooled_records", params, _ANSWER_S))["records"]:
        yield batch["records"]
        params["after"] = batch["last"]


def delete_spool(bus: Bus, keeper: str, run: str, source: str) -> None:
    bus.call(keeper, "spool_delivered", {"run": run, "source": source}, _ANSWER_S)
