"""Files between hosts, through their keepers: in parts, checked by hash, and resumable."""

import io
import os
from pathlib import Path

from rigbus.bus.bus import Bus
from rigbus.errors import RigbusError
from rigbus.files import inside, sha256_of

CHUNK_BYTES = 1 << 20

_ANSWER_S = 30.0
_HASHING_S = 600.0


class Download:
    """A file that arrives in parts. It gets its name only once its hash is right."""

    def __init__(self, path: Path, sha256: str) -> None:
        self.path = path
        self._sha256 = sha256
        self._partial = path.with_name(f".{path.name}.part")

    @property
    def size(self) -> int:
        return self._partial.stat().st_size if self._partial.exists() else 0

    def is_whole(self) -> bool:
        return self.path.is_file() and sha256_of(self.path) == self._sha256

    def write(self, offset: int, data: bytes) -> None:
        """A part that does not follow on from what is here is ignored."""
        if offset == self.size:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self._partial.open("ab") as file:
                file.write(data)

    def finish(self) -> None:
        if self.is_whole():
            self._partial.unlink(missing_ok=True)
            return
        with self._partial.open("ab") as file:
            os.fsync(file.fileno())
        if sha256_of(self._partial) != self._sha256:
            self._partial.unlink()
            raise RigbusError(f"{self.path.name} changed or was damaged on its way; try again")
        self._partial.replace(self.path)


def send_file(bus: Bus, keeper: str, key: str, content: Path | bytes) -> None:
    """Give a host a file, unless it has it already."""
    offset = bus.call(keeper, "held", {"key": key}, _ANSWER_S)
    with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as file:
        while offset is not None:
            file.seek(offset)
            data = file.read(CHUNK_BYTES)
            part = {"key": key, "offset": offset, "data": data, "last": len(data) < CHUNK_BYTES}
            offset = bus.call(keeper, "put", part, _ANSWER_S)


def collect_files(bus: Bus, keeper: str, run: str, folder: Path) -> None:
    """Move into `folder` all that a host's devices have made for a run."""
    for path in bus.call(keeper, "outbox", {"run": run}, _ANSWER_S):
        file = {"run": run, "path": path}
        facts = bus.call(keeper, "outgoing", file, _HASHING_S)
        download = Download(inside(folder, path), facts["sha256"])
        if not download.is_whole():
            download.write(0, b"")
            while (offset := download.size) < facts["bytes"]:
                if not (data := bus.call(keeper, "get", file | {"offset": offset}, _ANSWER_S)):
                    break
                download.write(offset, data)
            download.finish()
        bus.call(keeper, "delivered", file, _ANSWER_S)
