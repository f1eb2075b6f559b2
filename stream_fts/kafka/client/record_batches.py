"""Kafka's record batches, read and written by kernels. An object for each record would cost more than its forecast.

docs/performance.md has what they gain over aiokafka's reader and builder.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from time import time
from typing import Any, Self, TypeAlias

import numpy as np
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import encode_varint
from google_crc32c import value as checksum
from numpy.typing import NDArray

from stream_fts.codec.texts import Texts, copy_bytes
from stream_fts.jit import Bytes, Ints, inner, kernel
from stream_fts.kafka.client import batch_header as header
from stream_fts.limits import MAX_MESSAGE_BYTES
from stream_fts.pipeline.batch import NO_ROWS

_LEAST_RECORD = 7
"""The bytes of a record with no key and no value, which bounds the count of records in a fetch."""


@dataclass
class Fetched:
    """`last` is the last record's offset and timestamp, and `key_of` gives a record's key, or b"" for none.

    `parse` gives aiokafka's records, for all else.
    """

    values: Texts | list[bytes | None]
    count: int
    last: tuple[int, int]
    key_of: Callable[[int], bytes]
    parse: Callable[[], list[Any]]

    @classmethod
    def of(cls, records: list[Any]) -> Self:
        last = records[-1].offset, timestamp_of(records[-1])
        values = [record.value for record in records]
        return cls(values, len(records), last, lambda index: records[index].key or b"", lambda: records)

    @cached_property
    def records(self) -> list[Any]:
        return self.parse()


def timestamp_of(record: Any) -> int:
    """Kafka's -1 for none, which aiokafka gives as None."""
    return -1 if record.timestamp is None else int(record.timestamp)


def read_batches(data: bytes, offset: int) -> tuple[Fetched, int] | None:
    """The records of plain batches from `offset` on, and the offset to fetch next.

    None leaves them to aiokafka: transactions, tombstones, older formats and damage.
    """
    values, bounds = np.empty(len(data), np.uint8), np.empty(len(data) // _LEAST_RECORD + 1, np.int64)
    starts, last = np.empty(len(data) // header.SIZE + 1, np.int64), np.empty(2, np.int64)
    keys = np.empty((len(bounds), 2), np.int32)
    count, batches, following = _read_batches(np.frombuffer(data, np.uint8), offset, values, bounds, keys, last, starts)
    if not count:
        return None
    for start, end in pairwise(starts[: batches + 1].tolist()):
        if checksum(data[start + header.ATTRIBUTES : end]) != int.from_bytes(
            data[start + header.CHECKSUM : start + header.ATTRIBUTES]
        ):
            return None
    latest, timestamp = last.tolist()

    def key_of(index: int) -> bytes:
        return bytes(data[slice(*keys[index].tolist())])

    def parse() -> list[Any]:
        return [
            record
            for batch in iter(MemoryRecords(data).next_batch, None)
            for record in batch
            if record.offset >= offset
        ]

    return Fetched(
        Texts(values[: bounds[count]], bounds[: count + 1]), count, (latest, timestamp), key_of, parse
    ), following


@inner
def _fixed(data: Bytes, at: int, width: int) -> int:
    """A signed number, high byte first."""
    number = (int(data[at]) ^ 0x80) - 0x80
    for i in range(at + 1, at + width):
        number = (number << 8) | int(data[i])
    return number


@inner
def _varint(data: Bytes, at: int) -> tuple[int, int]:
    """A number and where it ends. That is past the data's end if it is cut short, or has over eight bytes."""
    number = 0
    for i in range(min(8, len(data) - at)):
        number |= (int(data[at + i]) & 0x7F) << (7 * i)
        if data[at + i] < 0x80:
            return (number >> 1) ^ -(number & 1), at + i + 1
    return 0, len(data) + 1


@kernel
def _read_batches(
    data: Bytes, wanted: int, values: Bytes, bounds: Ints, keys: NDArray[np.int32], last: Ints, starts: Ints
) -> tuple[int, int, int]:
    """Return the counts of records and of batches, and the offset that follows.

    A fetch may end in a part of a batch. The checksums are tested afterwards, so no length is taken on trust.
    """
    count = batches = start = following = bounds[0] = starts[0] = 0
    while start + header.EPOCH <= len(data):
        size = header.EPOCH + _fixed(data, start + header.LENGTH, 4)
        if start + size > len(data):
            break
        batch, at = data[start : start + size], header.SIZE
        if (
            size < header.SIZE
            or batch[header.FORMAT] != header.VERSION
            or _fixed(batch, header.ATTRIBUTES, 2) & ~header.STAMPED_BY_BROKER
        ):
            return 0, 0, 0
        by_broker = batch[header.ATTRIBUTES + 1] & header.STAMPED_BY_BROKER
        first, timestamp = (
            _fixed(batch, 0, 8),
            _fixed(batch, header.LATEST_STAMP if by_broker else header.FIRST_STAMP, 8),
        )
        for _ in range(_fixed(batch, header.COUNT, 4)):
            length, at = _varint(batch, at)
            end = at + length
            delay, at = _varint(batch, at + 1)
            delta, at = _varint(batch, at)
            key, key_at = _varint(batch, at)
            value, at = _varint(batch, key_at + max(key, 0))
            if not at <= at + value < end <= size:
                return 0, 0, 0
            if first + delta >= wanted:
                bounds[count + 1] = copy_bytes(values, bounds[count], batch, at, at + value)
                keys[count, 0], keys[count, 1] = start + key_at, start + key_at + max(key, 0)
                last[0], last[1] = first + delta, timestamp + (0 if by_broker else delay)
                count += 1
            at = end
        following, start, batches = first + _fixed(batch, header.LAST_DELTA, 4) + 1, start + size, batches + 1
        starts[batches] = start
    return count, batches, following


Headers: TypeAlias = list[tuple[str, bytes]]

_MOST_FRAMING = 24
"""The bytes of a record besides its key, value and headers."""


def pack_headers(headers: Headers) -> Bytes:
    packed = bytearray()
    encode_varint(len(headers), packed.append)
    for text in (part for name, value in headers for part in (name.encode(), value)):
        encode_varint(len(text), packed.append)
        packed += text
    return np.frombuffer(packed, np.uint8)


class RecordBatch:
    """A batch of as many of `rows` as fit. A row's key is that of its code. A first record may exceed `most_bytes`.

    It answers aiokafka's producer as its own `BatchBuilder` does.
    """

    def __init__(
        self,
        keys: Texts,
        codes: Ints,
        values: Texts,
        rows: Ints,
        last_headers: Bytes,
        *,
        most_bytes: int,
        transactional: bool,
    ) -> None:
        enough = header.SIZE + len(values.data) + len(rows) * (len(keys.data) + _MOST_FRAMING) + len(last_headers)
        self._data: Bytes = np.empty(min(enough, max(most_bytes, MAX_MESSAGE_BYTES)), np.uint8)
        self._count, self._size = _frame(*keys, codes, *values, rows, last_headers, most_bytes, self._data)
        if len(rows) and not self._count:
            raise ValueError("a record is larger than any batch")
        self._attributes, self._stamp, self._producer = (
            header.TRANSACTIONAL * transactional,
            int(time() * 1000),
            (-1, -1, 0),
        )

    def record_count(self) -> int:
        return self._count

    def size(self) -> int:
        return self._size

    def close(self) -> None:
        """It is whole from the start."""

    def closed(self) -> bool:
        return True

    def _set_producer_state(self, producer_id: int, epoch: int, sequence: int) -> None:
        self._producer = producer_id, epoch, sequence

    def _build(self) -> memoryview:
        data, count, stamp = self._data[: self._size], self._count, self._stamp
        header.CHECKED.pack_into(
            data.data, header.ATTRIBUTES, self._attributes, count - 1, stamp, stamp, *self._producer, count
        )
        length, checked = len(data) - header.EPOCH, data[header.ATTRIBUTES :]
        header.UNCHECKED.pack_into(data.data, 0, 0, length, -1, header.VERSION, checksum(checked))
        return data.data


@inner
def _width(number: int) -> int:
    width = 1
    while number >> (7 * width - 1):
        width += 1
    return width


@inner
def _put_number(out: Bytes, at: int, number: int) -> int:
    """Kafka's varint, of a number that is not negative: doubled, and then seven bits to a byte."""
    rest = 2 * number
    while rest >= 0x80:
        out[at], at, rest = (rest & 0x7F) | 0x80, at + 1, rest >> 7
    out[at] = rest
    return at + 1


@kernel
def _frame(
    keys: Bytes,
    key_bounds: Ints,
    codes: Ints,
    values: Bytes,
    bounds: Ints,
    rows: Ints,
    last_headers: Bytes,
    most: int,
    out: Bytes,
) -> tuple[int, int]:
    """Write records after the header. Return how many fit, and where they end."""
    at = header.SIZE
    for taken in range(len(rows)):
        row, is_last = rows[taken], taken == len(rows) - 1
        key_start, key_end = key_bounds[codes[row]], key_bounds[codes[row] + 1]
        key, value, headers = key_end - key_start, bounds[row + 1] - bounds[row], len(last_headers) if is_last else 1
        length = 2 + _width(taken) + _width(key) + key + _width(value) + value + headers
        end = at + _width(length) + length
        if end > len(out) or (end > most and taken):
            return taken, at
        at = _put_number(out, at, length)
        out[at] = out[at + 1] = out[end - 1] = 0  # No attributes, the batch's own time, and no headers.
        at = _put_number(out, _put_number(out, at + 2, taken), key)
        at = _put_number(out, copy_bytes(out, at, keys, key_start, key_end), value)
        copy_bytes(
            out, copy_bytes(out, at, values, bounds[row], bounds[row + 1]), last_headers, 0, len(last_headers) * is_last
        )
        at = end
    return len(rows), at


def load_batch_kernels() -> None:
    read_batches(b"", 0)
    nothing = Texts.of([])
    RecordBatch(nothing, NO_ROWS, nothing, NO_ROWS, nothing.data, most_bytes=0, transactional=False)
