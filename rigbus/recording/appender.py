"""Appending to one open part of a block, in a way that a kill or a full disk cannot spoil."""

import io
import os
from pathlib import Path

from rigbus.recording import mcap_framing
from rigbus.recording.blockfile import OpenFile, RecordedBlock
from rigbus.recording.tally import Tally, topic_of


class Appender:
    """Appends records to one open part of a block.

    `add` gathers records and `flush` writes them. After a failed `flush`, call `mend`.
    """

    def __init__(self, path: Path, part: int) -> None:
        self.index = OpenFile(path, part)
        self._channels: dict[str, int] = {}
        self._pending: list[bytes] = []
        self._file: io.FileIO | None = None
        self._unsynced = False

    @classmethod
    def create(cls, folder: Path, block: RecordedBlock, part: int) -> "Appender":
        appender = cls(folder / block.file_name(part), part)
        appender.index.path.write_bytes(mcap_framing.opening(block.to_metadata()))
        return appender

    def add(self, source: str, stream: str, sequence: int, time_ns: int, data: bytes) -> None:
        topic = topic_of(source, stream)
        channel = self._channels.get(topic)
        if channel is None:
            channel = self._channels[topic] = len(self._channels) + 1
            self._pending.append(mcap_framing.channel(channel, topic))
        self._pending += (mcap_framing.message_head(channel, sequence, time_ns, len(data)), data)

    def flush(self) -> None:
        rest = memoryview(b"".join(self._pending))
        self._pending.clear()
        if self._file is None:
            self._file = self.index.path.open("ab", buffering=0)
        self._unsynced = True
        while rest:
            rest = rest[self._file.write(rest) :]

    def mend(self) -> Tally:
        """Cut off a torn last record, which needs no free space. Returns what the file holds."""
        with self.index.path.open("r+b") as file:
            self.index.catch_up(file)
            file.truncate(self.index.size)
        self._channels = {topic: number for number, topic in self.index.topics.items()}
        return self.index.tally

    def sync(self) -> None:
        if self._file is not None and self._unsynced:
            os.fsync(self._file.fileno())
            self._unsynced = False

    def close(self) -> None:
        """Give up the handle. A later `flush` takes a new one."""
        if self._file is not None:
            try:
                self.sync()
            finally:
                self._file.close()
                self._file = None
