"""Reading the MCAP files of a block.

Records are appended to an open part, `NNN_name.open1.mcap`. Sealing turns that into
`NNN_name.mcap`. Records that arrive later go to a further part, which the next sealing merges.
A sealed file says how many parts it holds, so a part that outlives its sealing is ignored.
"""

import os
import re
import struct
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from google.protobuf.message import DecodeError
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Chunk, Metadata
from mcap.stream_reader import get_chunk_data_stream
from mcap.writer import MCAP0_MAGIC as MAGIC

from rigbus.errors import RigbusError
from rigbus.files import safe_name
from rigbus.recording import mcap_framing
from rigbus.recording.tally import Tally
from rigbus.v1.record_pb2 import Record

BLOCKS = "blocks"
FOREVER = 2**64
SPAN_BYTES = 512 * 1024

_NAME = re.compile(r"(\d+)_\w[\w-]*(?:\.open(\d+))?\.mcap")


class DamagedFileError(RigbusError):
    """A block's file cannot be read."""

    def __init__(self, path: Path, cause: object) -> None:
        detail = str(cause) or type(cause).__name__
        super().__init__(f"{path} is damaged ({detail}). Restore it from a backup.")


@dataclass(frozen=True)
class RecordedBlock:
    """A block's number, name and start, as its files store them."""

    number: int
    name: str
    start_ns: int
    format: int = 1
    """The recording's, so that a manifest cannot pass for an older one that had no checksum."""

    def file_name(self, part: int | None = None) -> str:
        stem = f"{self.number:03}_{safe_name(self.name.replace('.', '_'), 40)}"
        return f"{stem}.open{part}.mcap" if part else f"{stem}.mcap"

    def to_metadata(self) -> dict[str, str]:
        return {name: str(value) for name, value in vars(self).items()}

    @classmethod
    def from_metadata(cls, values: Mapping[str, str]) -> "RecordedBlock":
        number, start_ns = int(values["number"]), int(values["start_ns"])
        return cls(number, values["name"], start_ns, int(values.get("format", 1)))


class ByteRange(NamedTuple):
    """A stretch of a file that is read in one piece."""

    offset: int
    length: int
    first_ns: int
    last_ns: int
    channels: Collection[int]


Message = tuple[str, int, bytes]
"""A topic, a rig time and a serialised Record."""


class BlockFile(ABC):
    """An index of one file. It holds no handle, so that Windows can replace the file."""

    def __init__(self, path: Path, part: int) -> None:
        self.path = path
        self.part = part
        """An open file's number; for a sealed file, that of the last part in it."""
        self.block: RecordedBlock | None = None
        """None if an open file was cut short before it could say."""
        self.size = 0
        """How many bytes are indexed. All of them belong to whole records."""
        self.tally = Tally()
        self.topics: dict[int, str] = {}
        self.spans: list[ByteRange] = []

    def find(
        self, topics: Collection[str] | None, start_ns: int, end_ns: int, skip: int = 0
    ) -> list[ByteRange]:
        """The spans, after the first `skip`, that may hold messages of some topics and times."""
        wanted = self._channels(topics).keys()
        return [
            span
            for span in self.spans[skip:]
            if span.first_ns < end_ns
            and span.last_ns >= start_ns
            and not wanted.isdisjoint(span.channels)
        ]

    def messages(
        self,
        file: BinaryIO,
        topics: Collection[str] | None = None,
        start_ns: int = 0,
        end_ns: int = FOREVER,
        skip: int = 0,
    ) -> Iterator[Message]:
        """The messages of `topics` from `start_ns` until before `end_ns`, as stored."""
        wanted = self._channels(topics)
        for span in self.find(topics, start_ns, end_ns, skip):
            data = self._load(file, span)
            for opcode, start, end in mcap_framing.frames(data):
                if opcode == Opcode.MESSAGE:
                    channel, _, time_ns, _ = mcap_framing.MESSAGE.unpack_from(data, start)
                    if channel in wanted and start_ns <= time_ns < end_ns:
                        yield (
                            wanted[channel],
                            time_ns,
                            data[start + mcap_framing.MESSAGE.size : end],
                        )

    def _channels(self, topics: Collection[str] | None) -> dict[int, str]:
        return {n: topic for n, topic in self.topics.items() if topics is None or topic in topics}

    @abstractmethod
    def _load(self, file: BinaryIO, span: ByteRange) -> bytes: ...


class OpenFile(BlockFile):
    """An unchunked file, which may be growing or end in a torn record."""

    def catch_up(self, file: BinaryIO) -> None:
        """Index what has been appended since the last call."""
        available = os.fstat(file.fileno()).st_size
        self.size = self.size or (len(MAGIC) if available >= len(MAGIC) else 0)
        while available - self.size >= mcap_framing.FRAME.size:
            file.seek(self.size)
            head = file.read(mcap_framing.FRAME.size)
            _, length = mcap_framing.FRAME.unpack(head.ljust(mcap_framing.FRAME.size, b"\0"))
            if self.size + len(head) + length > available:
                return
            if not self._index(head + file.read(max(length, SPAN_BYTES))):
                return

    def _index(self, data: bytes) -> int:
        channels: set[int] = set()
        times: list[int] = []
        whole = 0
        for opcode, start, end in mcap_framing.frames(data):
            try:
                if opcode == Opcode.MESSAGE:
                    channel, _, time_ns, _ = mcap_framing.MESSAGE.unpack_from(data, start)
                    self.tally.add(Record.FromString(data[start + mcap_framing.MESSAGE.size : end]))
                    channels.add(channel)
                    times.append(time_ns)
                else:
                    self._define(opcode, data[start:end])
            except (DecodeError, McapError, ValueError, KeyError, struct.error):
                break  # A power cut can leave zeros or rubbish where the last records were.
            whole = end
        if times:
            self.spans.append(ByteRange(self.size, whole, min(times), max(times), channels))
        self.size += whole
        return whole

    def _define(self, opcode: int, content: bytes) -> None:
        if opcode == Opcode.CHANNEL:
            channel = Channel.read(mcap_framing.stream(content))
            self.topics[channel.id] = channel.topic
        elif opcode == Opcode.METADATA:
            self.block = RecordedBlock.from_metadata(
                Metadata.read(mcap_framing.stream(content)).metadata
            )
        elif opcode not in (Opcode.HEADER, Opcode.SCHEMA):
            raise ValueError(f"opcode {opcode} has no place in an open file")

    def _load(self, file: BinaryIO, span: ByteRange) -> bytes:
        file.seek(span.offset)
        return file.read(span.length)


class SealedFile(BlockFile):
    """A complete MCAP file. Making one reads its summary, and none of its records."""

    block: RecordedBlock

    def __init__(self, path: Path, file: BinaryIO) -> None:
        try:
            file.seek(0)
            reader = SeekingReader(file)
            summary = reader.get_summary()
            if summary is None:
                raise ValueError("it has no summary")
            values = {m.name: m.metadata for m in reader.iter_metadata()}[
                mcap_framing.METADATA_NAME
            ]
            super().__init__(path, int(values["parts"]))
            self.block = RecordedBlock.from_metadata(values)
            self.tally = Tally.from_json(values["tally"])
        except Exception as error:  # Damage surfaces as any of a dozen types.
            raise DamagedFileError(path, error) from error
        self.size = os.fstat(file.fileno()).st_size
        self.topics = {number: channel.topic for number, channel in summary.channels.items()}
        self.spans = [
            ByteRange(
                chunk.chunk_start_offset,
                chunk.chunk_length,
                chunk.message_start_time,
                chunk.message_end_time,
                chunk.message_index_offsets.keys(),
            )
            for chunk in summary.chunk_indexes
        ]

    def _load(self, file: BinaryIO, span: ByteRange) -> bytes:
        try:
            file.seek(span.offset + mcap_framing.FRAME.size)
            chunk = Chunk.read(ReadDataStream(file))
            content, length = get_chunk_data_stream(chunk, validate_crc=True)
            return content.read(length)
        except Exception as error:
            raise DamagedFileError(self.path, error) from error


def list_files(folder: Path) -> dict[int, dict[int, Path]]:
    """A run's block files in order, by block and then by part. Part 0 is the sealed file."""
    found = sorted(
        (int(match[1]), int(match[2] or 0), path)
        for path in (folder / BLOCKS).glob("*.mcap")
        if (match := _NAME.fullmatch(path.name))
    )
    files: dict[int, dict[int, Path]] = {}
    for number, part, path in found:
        files.setdefault(number, {})[part] = path
    return files


def index_file(path: Path, part: int) -> BlockFile:
    with path.open("rb") as file:
        if not part:
            return SealedFile(path, file)
        index = OpenFile(path, part)
        index.catch_up(file)
        return index
