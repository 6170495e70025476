"""The parts of MCAP that the `mcap` package does not offer, as bytes in and bytes out.

They serve to append to a file that another process began, and to walk one that ends in mid-record.
"""

import functools
import io
import struct
from collections.abc import Iterator

from google.protobuf.descriptor_pb2 import FileDescriptorSet
from mcap.data_stream import ReadDataStream, RecordBuilder
from mcap.opcode import Opcode
from mcap.records import Channel, Header, McapRecord, Metadata, Schema
from mcap.writer import MCAP0_MAGIC as MAGIC

from rigbus import version
from rigbus.v1 import record_pb2, value_pb2

LIBRARY = f"rigbus {version.RELEASE}"
ENCODING = "protobuf"
SCHEMA_NAME = "rigbus.v1.Record"
METADATA_NAME = "rigbus.block"

FRAME = struct.Struct("<BQ")
"""Every record opens with its opcode and the length of the rest."""
MESSAGE = struct.Struct("<HIQQ")
"""A message goes on with its channel, sequence number, log time and publish time."""

_OPCODE = int(Opcode.MESSAGE)
_pack_message = struct.Struct(FRAME.format + MESSAGE.format[1:]).pack


@functools.cache
def schema() -> bytes:
    files = FileDescriptorSet()
    for module in (value_pb2, record_pb2):
        module.DESCRIPTOR.CopyToProto(files.file.add())
    return files.SerializeToString()


def opening(metadata: dict[str, str]) -> bytes:
    """All that precedes a file's first channel."""
    return MAGIC + _encode(
        Header(profile="", library=LIBRARY),
        Schema(id=1, name=SCHEMA_NAME, encoding=ENCODING, data=schema()),
        Metadata(name=METADATA_NAME, metadata=metadata),
    )


def channel(number: int, topic: str) -> bytes:
    return _encode(
        Channel(id=number, topic=topic, message_encoding=ENCODING, metadata={}, schema_id=1)
    )


def message_head(channel: int, sequence: int, time_ns: int, length: int) -> bytes:
    """The bytes that precede a message's payload of `length` bytes."""
    return _pack_message(
        _OPCODE, MESSAGE.size + length, channel, sequence & 0xFFFFFFFF, time_ns, time_ns
    )


def frames(data: bytes) -> Iterator[tuple[int, int, int]]:
    """The opcode of each whole record, and where its content starts and ends."""
    end = 0
    while (start := end + FRAME.size) <= len(data):
        opcode, length = FRAME.unpack_from(data, end)
        end = start + length
        if end > len(data):
            return
        yield opcode, start, end


def stream(content: bytes) -> ReadDataStream:
    return ReadDataStream(io.BytesIO(content))


def _encode(*records: McapRecord) -> bytes:
    builder = RecordBuilder()
    for record in records:
        record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]
