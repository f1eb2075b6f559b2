"""One symbol's state as bytes: a version, a JSON header, the records in zstd, and a CRC-32 of all that.

The records are the little-endian layouts of this package. Changing any layout, or what a field means, needs a
new FORMAT and a migration in `unpack`.
"""

import json
import struct
import zlib
from typing import NamedTuple

import cramjam

from stream_fts.errors import DataError
from stream_fts.runner.settings import Settings

FORMAT = 1
MAGIC = b"SFTS"
_PREFIX = struct.Struct("<4sHH")
_CHECKSUM = struct.Struct("<I")


class NewerFormatError(DataError):
    """Stored by a later release. Unlike damage, this is never a reason to discard the state."""

    def __init__(self, version: int) -> None:
        super().__init__(f"it has format {version}, and this release reads up to {FORMAT}: upgrade stream-fts")


class Snapshot(NamedTuple):
    """A snapshot, opened. `body` is the bytes of its records."""

    symbol: str
    settings: Settings
    body: bytes


def pack(symbol: str, settings: Settings, body: bytes) -> bytes:
    header = json.dumps({"symbol": symbol, "settings": settings.chosen()}).encode()
    packed = _PREFIX.pack(MAGIC, FORMAT, len(header)) + header + bytes(cramjam.zstd.compress(body, level=1))
    return packed + _CHECKSUM.pack(zlib.crc32(packed))


def unpack(data: bytes) -> Snapshot:
    if len(data) < _PREFIX.size + _CHECKSUM.size or not data.startswith(MAGIC):
        raise DataError("it is damaged, or not a stream-fts snapshot")
    _, version, header_length = _PREFIX.unpack_from(data)
    if version > FORMAT:
        raise NewerFormatError(version)
    packed, checksum = data[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
    if _CHECKSUM.pack(zlib.crc32(packed)) != checksum:
        raise DataError("it is damaged: its checksum does not match")
    body_start = _PREFIX.size + header_length
    try:
        header = json.loads(packed[_PREFIX.size : body_start])
        body = bytes(cramjam.zstd.decompress(packed[body_start:]))
        return Snapshot(header["symbol"], Settings.of(**header["settings"]), body)
    except (ValueError, KeyError, TypeError, cramjam.DecompressionError) as error:
        raise DataError(f"it is damaged: {error}") from None
