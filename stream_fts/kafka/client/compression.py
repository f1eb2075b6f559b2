"""A fetch as plain record batches, in parts of a bounded size. A few compressed bytes may hold a gigabyte."""

import gzip
import io
from collections.abc import Callable, Iterator
from typing import IO, Any

import lz4.frame
import zstandard
from aiokafka import codec
from aiokafka.errors import CorruptRecordException
from aiokafka.record.util import decode_varint, encode_varint
from google_crc32c import value as checksum

from stream_fts.kafka.client import batch_header as header

PART_RECORDS, PART_BYTES = 25_000, 8 << 20
"""About as much is unpacked and forecast at once. That bounds memory, and the time that a checkpoint waits."""
KEPT_BYTES = 1 << 20
"""Of the key and of the value of a record that is larger than a part. It is far over the limit of a message."""
_OPENERS: dict[int, Callable[[bytes], Any]] = {
    1: lambda data: gzip.open(io.BytesIO(data)),  # noqa: SIM115
    2: lambda data: io.BytesIO(codec.snappy_decode(data)),  # It packs at most 22 to 1.
    # lz4 packs at most 255 to 1, and in one call it is much quicker.
    3: lambda data: io.BytesIO(codec.lz4_decode(data)) if len(data) < 2**16 else lz4.frame.open(io.BytesIO(data)),
    4: lambda data: io.BufferedReader(zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True)),
}


def plain_parts(data: bytes) -> Iterator[bytes]:
    """Yield a fetch's batches, uncompressed, in parts. Each part is unpacked only when it is asked for."""
    batches: list[bytes] = []
    size = records = 0
    for batch in (plain for packed in _batches(data) for plain in _plain_batches(packed)):
        batches.append(batch)
        size, records = size + len(batch), records + int.from_bytes(batch[header.COUNT : header.SIZE])
        if size >= PART_BYTES or records >= PART_RECORDS:
            yield b"".join(batches)
            batches, size, records = [], 0, 0
    if batches:
        yield b"".join(batches)


def _batches(data: bytes) -> Iterator[bytes]:
    """A fetch may end in a piece of a batch, which is left out."""
    start = 0
    while (length := int.from_bytes(data[start + header.LENGTH : start + header.EPOCH])) > 0:
        if (end := start + header.EPOCH + length) > len(data):
            return
        yield data[start:end]
        start = end


def _plain_batches(batch: bytes) -> Iterator[bytes]:
    """One that holds the same records, or several if they are too many bytes. An older format is left as it is."""
    is_current = len(batch) >= header.SIZE and batch[header.FORMAT] == header.VERSION
    if not is_current or not (compression := batch[header.ATTRIBUTES + 1] & header.COMPRESSION):
        yield batch
        return
    if checksum(batch[header.ATTRIBUTES :]) != int.from_bytes(batch[header.CHECKSUM : header.ATTRIBUTES]):
        raise CorruptRecordException("a record batch has a wrong checksum")
    try:
        stream = _OPENERS[compression](batch[header.SIZE :])
        if len(records := stream.read(PART_BYTES)) < PART_BYTES:
            yield _with_records(batch, records)
        else:
            yield from _split(batch, _OPENERS[compression](batch[header.SIZE :]))
    except Exception as error:  # Each codec has its own errors.
        raise CorruptRecordException(f"a record batch cannot be unpacked: {error}") from None


def _with_records(batch: bytes, records: bytes, part: tuple[int, int] | None = None) -> bytes:
    """`part` is the count of these records and the last one's offset in the batch, if they are not all of it."""
    first_offset, _, epoch, version, _ = header.UNCHECKED.unpack_from(batch)
    attributes, last_delta, *others, count = header.CHECKED.unpack_from(batch, header.ATTRIBUTES)
    count, last_delta = part or (count, last_delta)
    checked = header.CHECKED.pack(attributes & ~header.COMPRESSION, last_delta, *others, count) + records
    length = header.ATTRIBUTES - header.EPOCH + len(checked)
    return header.UNCHECKED.pack(first_offset, length, epoch, version, checksum(checked)) + checked


def _split(batch: bytes, stream: IO[bytes]) -> Iterator[bytes]:
    _, last_delta, *_, count = header.CHECKED.unpack_from(batch, header.ATTRIBUTES)
    records, held = bytearray(), 0
    for left in reversed(range(count)):
        length = _read_varint(stream)
        record = stream.read(length) if length <= PART_BYTES else _cut_short(stream, length)
        encode_varint(len(record), records.append)
        records += record
        held += 1
        if len(records) >= PART_BYTES or not left:
            delta = decode_varint(record, decode_varint(record, 1)[1])[0]  # It follows the attributes and the time.
            yield _with_records(batch, bytes(records), (held, delta if left else last_delta))
            records, held = bytearray(), 0


def _cut_short(stream: IO[bytes], length: int) -> bytes:
    """The record with the beginnings of its key and its value, and no headers."""
    end, record = stream.tell() + length, bytearray(stream.read(1))
    for _ in ("time", "offset"):
        encode_varint(_read_varint(stream), record.append)
    for _ in ("key", "value"):
        size = _read_varint(stream)
        encode_varint(min(size, KEPT_BYTES), record.append)
        record += stream.read(max(0, min(size, KEPT_BYTES)))
        _skip(stream, size - KEPT_BYTES)
    _skip(stream, end - stream.tell())
    return bytes(record + b"\0")


def _skip(stream: IO[bytes], count: int) -> None:
    for left in range(count, 0, -PART_BYTES):
        stream.read(min(left, PART_BYTES))


def _read_varint(stream: IO[bytes]) -> int:
    data = stream.read(1)
    while data[-1] & 0x80:
        data += bytes([stream.read(1)[0]])
    return int(decode_varint(data)[0])
