"""Compressed record batches, rewritten as the plain batches that hold the same records."""

import struct
from collections.abc import Iterator

from aiokafka import codec
from google_crc32c import value as checksum

from stream_fts.kafka.client import batch_header as header

PART_RECORDS = 25_000
"""A fetch is forecast in parts of about this many records, since a few compressed bytes may hold many.

That bounds the memory of a batch, and the time that a checkpoint waits for one.
"""
_DECOMPRESSORS = {1: codec.gzip_decode, 2: codec.snappy_decode, 3: codec.lz4_decode, 4: codec.zstd_decode}
_LENGTH_AND_COUNT = struct.Struct(f">{header.LENGTH}xi{header.COUNT - header.EPOCH}xi")


def _batches(data: bytes) -> Iterator[tuple[int, int, int]]:
    """The start, end and count of records of each. A fetch may end in a part of a batch, which is left out."""
    start = 0
    while start + header.SIZE <= len(data):
        length, count = _LENGTH_AND_COUNT.unpack_from(data, start)
        if not start + header.SIZE <= (end := start + header.EPOCH + length) <= len(data):
            return
        yield start, end, count
        start = end


def split_fetch(data: bytes) -> list[bytes]:
    """Parts of whole batches, so that only one part at a time need be decompressed and forecast."""
    parts, part_start, records = [], 0, 0
    for start, _, count in _batches(data):
        if records >= PART_RECORDS:
            parts.append(data[part_start:start])
            part_start, records = start, 0
        records += count
    return [*parts, data[part_start:]]


def decompressed(data: bytes) -> bytes | None:
    """None if a batch is damaged, or in an older format."""
    pieces: list[bytes] = []
    for start, end, _ in _batches(data):
        first_offset, _, epoch, version, stated = header.UNCHECKED.unpack_from(data, start)
        checked = data[start + header.ATTRIBUTES : end]
        if version != header.VERSION or checksum(checked) != stated:
            return None
        attributes = int.from_bytes(checked[:2])
        if compression := attributes & header.COMPRESSION:
            try:
                records = _DECOMPRESSORS[compression](checked[header.CHECKED.size :])
            except Exception:  # Each codec has its own errors. aiokafka meets the same one, and reports it.
                return None
            checked = b"".join([(attributes - compression).to_bytes(2), checked[2 : header.CHECKED.size], records])
        length = header.ATTRIBUTES - header.EPOCH + len(checked)
        pieces += header.UNCHECKED.pack(first_offset, length, epoch, version, checksum(checked)), checked
    return b"".join(pieces)
