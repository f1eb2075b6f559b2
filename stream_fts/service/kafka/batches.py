"""Record batches in Kafka's format 2, written by a kernel. Adding records one by one costs more than making them."""

import struct
from time import time
from typing import TypeAlias

import numpy as np
from aiokafka.record.util import encode_varint
from google_crc32c import value as checksum

from stream_fts.jit import Ints, inner, kernel
from stream_fts.limits import MAX_MESSAGE_BYTES
from stream_fts.wire.texts import Bytes, Texts, put

Headers: TypeAlias = list[tuple[str, bytes]]

_UNCHECKED, _CHECKED = struct.Struct(">qiibI"), struct.Struct(">hiqqqhii")
"""A batch's header, in two parts: up to its checksum, and from there on."""
_HEADER = _UNCHECKED.size + _CHECKED.size
_BEFORE_LENGTH, _FORMAT, _TRANSACTIONAL = 12, 2, 0x10
_MOST_FRAMING = 24
"""The bytes of a record besides its key, value and headers."""


def pack_headers(headers: Headers) -> Bytes:
    packed = bytearray()
    encode_varint(len(headers), packed.append)
    for text in (part for name, value in headers for part in (name.encode(), value)):
        encode_varint(len(text), packed.append)
        packed += text
    return np.frombuffer(packed, np.uint8)


class Batch:
    """It answers aiokafka's producer as its own `BatchBuilder` does. A first record may exceed `most_bytes`."""

    def __init__(self, most_bytes: int, *, transactional: bool) -> None:
        self._most, self._attributes = most_bytes, _TRANSACTIONAL * transactional
        self._data: Bytes = np.empty(_HEADER, np.uint8)
        self._count, self._size, self._stamp = 0, _HEADER, int(time() * 1000)
        self._producer = -1, -1, 0

    def fill(self, keys: Texts, codes: Ints, values: Texts, rows: Ints, last_headers: Bytes) -> int:
        """Add as many of these rows as fit, and return how many. A row's key is that of its code."""
        enough = self._size + len(values.data) + len(rows) * (len(keys.data) + _MOST_FRAMING) + len(last_headers)
        if len(self._data) < (room := min(enough, max(self._most, MAX_MESSAGE_BYTES))):
            written, self._data = self._data[: self._size], np.empty(room, np.uint8)
            self._data[: self._size] = written
        taken, self._size = _frame(
            *keys, codes, *values, rows, last_headers, self._count, self._size, self._most, self._data
        )
        self._count += taken
        if len(rows) and not self._count:
            raise ValueError("a record is larger than any batch")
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

    def _build(self) -> memoryview:
        data, count, stamp = self._data[: self._size], self._count, self._stamp
        _CHECKED.pack_into(
            data.data, _UNCHECKED.size, self._attributes, count - 1, stamp, stamp, *self._producer, count
        )
        length, checked = len(data) - _BEFORE_LENGTH, data[_UNCHECKED.size :]
        _UNCHECKED.pack_into(data.data, 0, 0, length, -1, _FORMAT, checksum(checked))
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
    count: int,
    at: int,
    most: int,
    out: Bytes,
) -> tuple[int, int]:
    """Write records after the `count` that end at `at`. Return how many fit, and where they end."""
    for taken in range(len(rows)):
        row, is_last = rows[taken], taken == len(rows) - 1
        key_start, key_end = key_bounds[codes[row]], key_bounds[codes[row] + 1]
        key, value, headers = key_end - key_start, bounds[row + 1] - bounds[row], len(last_headers) if is_last else 1
        length = 2 + _width(count + taken) + _width(key) + key + _width(value) + value + headers
        end = at + _width(length) + length
        if end > len(out) or (end > most and count + taken):
            return taken, at
        at = _put_number(out, at, length)
        out[at] = out[at + 1] = out[end - 1] = 0  # No attributes, the batch's own time, and no headers.
        at = _put_number(out, _put_number(out, at + 2, count + taken), key)
        at = _put_number(out, put(out, at, keys, key_start, key_end), value)
        put(out, put(out, at, values, bounds[row], bounds[row + 1]), last_headers, 0, len(last_headers) * is_last)
        at = end
    return len(rows), at
