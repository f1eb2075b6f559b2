"""Record batches in Kafka's format 2, written by a kernel. Adding records one by one costs more than making them."""

import struct
from time import time
from typing import TypeAlias

import numpy as np
from aiokafka.record.util import calc_crc32c, encode_varint

from stream_fts.jit import Ints, inner, kernel
from stream_fts.wire.texts import Bytes, Texts, put

Headers: TypeAlias = list[tuple[str, bytes]]

_UNCHECKED, _CHECKED = struct.Struct(">qiibI"), struct.Struct(">hiqqqhii")
"""A batch's header, in two parts: up to its checksum, and from there on."""
_HEADER = _UNCHECKED.size + _CHECKED.size
_BEFORE_LENGTH, _FORMAT, _TRANSACTIONAL = 12, 2, 0x10
_MOST_FRAMING = 32
"""The bytes of a record besides its key, value and headers."""


def pack_headers(headers: Headers) -> Bytes:
    packed = bytearray()
    encode_varint(len(headers), packed.append)
    for text in (part for name, value in headers for part in (name.encode(), value)):
        encode_varint(len(text), packed.append)
        packed += text
    return np.frombuffer(packed, np.uint8)


class Batch:
    """It answers aiokafka's producer as its own `BatchBuilder` does. A first record is taken whatever its size."""

    def __init__(self, most_bytes: int, *, transactional: bool) -> None:
        self._most, self._attributes = most_bytes, _TRANSACTIONAL * transactional
        self._pieces: list[bytes] = []
        self._count, self._size, self._stamp = 0, _HEADER, int(time() * 1000)
        self._producer, self._built = (-1, -1, 0), bytearray()

    def fill(self, keys: Texts, codes: Ints, values: Texts, rows: Ints, last_headers: Bytes) -> int:
        """Add as many of these rows as fit, and return how many. A row's key is that of its code."""
        # Pages that are never written cost nothing, so `out` may be as large as a batch or any one record.
        out = np.empty(self._most + len(values.data) + len(keys.data) + len(last_headers) + _MOST_FRAMING, np.uint8)
        taken, size = _frame(*keys, codes, *values, rows, last_headers, self._count, self._most - self._size, out)
        self._pieces.append(out[:size].tobytes())
        self._count, self._size = self._count + taken, self._size + size
        return taken

    def record_count(self) -> int:
        return self._count

    def size(self) -> int:
        return self._size

    def close(self) -> None:
        pass

    def closed(self) -> bool:
        return True

    def _set_producer_state(self, producer_id: int, epoch: int, sequence: int) -> None:
        self._producer = producer_id, epoch, sequence

    def _build(self) -> bytearray:
        """A retry sends the same bytes."""
        if not self._built:
            count, stamp = self._count, self._stamp
            checked = _CHECKED.pack(self._attributes, count - 1, stamp, stamp, *self._producer, count)
            built = bytearray().join([bytes(_UNCHECKED.size), checked, *self._pieces])
            checksum = calc_crc32c(memoryview(built)[_UNCHECKED.size :])
            _UNCHECKED.pack_into(built, 0, 0, len(built) - _BEFORE_LENGTH, -1, _FORMAT, checksum)
            self._built, self._pieces = built, []
        return self._built


@inner
def _width(number: int) -> int:
    width = 1
    while number >> 7 * width - 1:
        width += 1
    return width


@inner
def _put_number(out: Bytes, at: int, number: int) -> int:
    """Kafka's varint, of a number that is not negative: doubled, and then seven bits to a byte."""
    rest = 2 * number
    while rest >= 0x80:
        out[at], at, rest = rest & 0x7F | 0x80, at + 1, rest >> 7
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
    count: int,
    room: int,
    out: Bytes,
) -> tuple[int, int]:
    """Write records after the `count` that a batch has. Return how many fit its `room`, and their size."""
    at = 0
    for taken in range(len(rows)):
        row, is_last = rows[taken], taken == len(rows) - 1
        key_start, key_end = key_bounds[codes[row]], key_bounds[codes[row] + 1]
        key, value, headers = key_end - key_start, bounds[row + 1] - bounds[row], len(last_headers) if is_last else 1
        length = 2 + _width(count + taken) + _width(key) + key + _width(value) + value + headers
        end = at + _width(length) + length
        if end > room and count + taken:
            return taken, at
        at = _put_number(out, at, length)
        out[at] = out[at + 1] = out[end - 1] = 0  # No attributes, the batch's own time, and no headers.
        at = _put_number(out, _put_number(out, at + 2, count + taken), key)
        at = _put_number(out, put(out, at, keys, key_start, key_end), value)
        put(out, put(out, at, values, bounds[row], bounds[row + 1]), last_headers, 0, len(last_headers) * is_last)
        at = end
    return len(rows), at
