"""Record batches in Kafka's format 2, written by a kernel. Adding records one by one costs more than making them."""

from time import time
from typing import TypeAlias

import numpy as np
from aiokafka.record.util import encode_varint
from google_crc32c import value as checksum

from stream_fts.codec.texts import Bytes, Texts, copy_bytes
from stream_fts.jit import Ints, inner, kernel
from stream_fts.kafka.client import batch_header as header
from stream_fts.kafka.client.batch_reader import read_batches
from stream_fts.limits import MAX_MESSAGE_BYTES
from stream_fts.pipeline.output import NO_ROWS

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
        pass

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
