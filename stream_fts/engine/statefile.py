"""The file of `--save-state`: a version, a count, and that many snapshots, each after its length."""

import struct
from collections.abc import Iterator

from stream_fts.errors import DataError
from stream_fts.runner.settings import Settings
from stream_fts.runner.snapshot import FORMAT, NewerFormatError, unpack

MAGIC = b"SFTSFILE"
_HEADER = struct.Struct("<8sHI")
_LENGTH = struct.Struct("<I")


def encode(snapshots: list[bytes]) -> Iterator[bytes]:
    yield _HEADER.pack(MAGIC, FORMAT, len(snapshots))
    for snapshot in snapshots:
        yield _LENGTH.pack(len(snapshot)) + snapshot


def decode(data: bytes) -> tuple[Settings | None, dict[str, bytes]]:
    """The settings that the file was made with, and its snapshots by symbol, each checked."""
    if len(data) < _HEADER.size or not data.startswith(MAGIC):
        raise DataError("it is not a file written by --save-state")
    _, version, count = _HEADER.unpack_from(data)
    if version > FORMAT:
        raise NewerFormatError(version)
    settings, snapshots, position = None, {}, _HEADER.size
    while position + _LENGTH.size <= len(data):
        start = position + _LENGTH.size
        position = start + _LENGTH.unpack_from(data, position)[0]
        symbol, settings, *_ = unpack(data[start:position])
        snapshots[symbol] = data[start:position]
    if len(snapshots) != count or position != len(data):
        raise DataError(f"it is damaged: it holds {len(snapshots)} of its {count} symbols")
    return settings, snapshots
