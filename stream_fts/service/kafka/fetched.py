"""What one fetch brought from one partition, with its values in one buffer and no object for a record."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from google_crc32c import value as checksum

from stream_fts.jit import Ints, inner, kernel
from stream_fts.wire.texts import Bytes, Texts, put

# Where the fields of a batch's header begin. Its length counts from `_EPOCH`, and its checksum from `_ATTRIBUTES`.
_LENGTH, _EPOCH, _FORMAT, _CHECKSUM, _ATTRIBUTES, _LAST_DELTA = 8, 12, 16, 17, 21, 23
_FIRST_STAMP, _LATEST_STAMP, _COUNT, _HEADER = 27, 35, 57, 61
_STAMPED_BY_BROKER = 0x08
_LEAST_RECORD = 7


@dataclass
class Fetched:
    """A missing value is empty. `places` has each record's offset and stamp. `parse` gives aiokafka's records."""

    values: Texts
    places: Ints
    parse: Callable[[], list[Any]]

    @classmethod
    def of(cls, records: list[Any]) -> Self:
        places = np.array([[record.offset for record in records], list(map(stamp_of, records))])
        return cls(Texts.of([record.value or b"" for record in records]), places.T, lambda: records)

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def records(self) -> list[Any]:
        return self.parse()[: len(self)]

    def head(self, count: int) -> Self:
        data, bounds = self.values
        return type(self)(Texts(data[: bounds[count]], bounds[: count + 1]), self.places[:count], self.parse)


def stamp_of(record: Any) -> int:
    """Kafka's -1 for none, which aiokafka gives as None."""
    return -1 if record.timestamp is None else int(record.timestamp)


def unpack(data: bytes, offset: int, parse: Callable[[], list[Any]]) -> tuple[Fetched, int] | None:
    """The records from `offset` on, and the offset to fetch next.

    None leaves to aiokafka all that is not plain: compression, transactions, older formats and damage.
    """
    most = len(data) // _LEAST_RECORD + 1
    values, places = Texts(np.empty(len(data), np.uint8), np.empty(most, np.int64)), np.empty((most, 2), np.int64)
    starts = np.empty(len(data) // _HEADER + 1, np.int64)
    count, batches, following = _unpack(np.frombuffer(data, np.uint8), offset, *values, places, starts)
    if not count:
        return None
    for start, end in pairwise(starts[: batches + 1].tolist()):
        if checksum(data[start + _ATTRIBUTES : end]) != int.from_bytes(data[start + _CHECKSUM : start + _ATTRIBUTES]):
            return None
    return Fetched(values, places, parse).head(count), following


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
def _unpack(data: Bytes, wanted: int, values: Bytes, bounds: Ints, places: Ints, starts: Ints) -> tuple[int, int, int]:
    """Return the counts of records and of batches, and the offset that follows.

    A fetch may end in a part of a batch. The checksums are tested afterwards, so no length is taken on trust.
    """
    count = batches = start = following = bounds[0] = starts[0] = 0
    while start + _EPOCH <= len(data):
        size = _EPOCH + _fixed(data, start + _LENGTH, 4)
        if start + size > len(data):
            break
        batch, at = data[start : start + size], _HEADER
        if size < _HEADER or batch[_FORMAT] != 2 or _fixed(batch, _ATTRIBUTES, 2) & ~_STAMPED_BY_BROKER:
            return 0, 0, 0
        by_broker = batch[_ATTRIBUTES + 1] & _STAMPED_BY_BROKER
        first, stamp = _fixed(batch, 0, 8), _fixed(batch, _LATEST_STAMP if by_broker else _FIRST_STAMP, 8)
        for _ in range(_fixed(batch, _COUNT, 4)):
            length, at = _varint(batch, at)
            end = at + length
            delay, at = _varint(batch, at + 1)
            delta, at = _varint(batch, at)
            key, at = _varint(batch, at)
            value, at = _varint(batch, at + max(key, 0))
            if not at + max(value, 0) < end <= size:
                return 0, 0, 0
            if first + delta >= wanted:
                bounds[count + 1] = put(values, bounds[count], batch, at, at + max(value, 0))
                places[count, 0], places[count, 1] = first + delta, stamp + (0 if by_broker else delay)
                count += 1
            at = end
        following, start, batches = first + _fixed(batch, _LAST_DELTA, 4) + 1, start + size, batches + 1
        starts[batches] = start
    return count, batches, following
