"""One symbol's state as bytes: a version, a JSON header, the names of its fields, its records, and a CRC-32.

Records are read by the names of their fields, so a new field or a longer array needs no migration: it starts at
zero. Removing or renaming a field, or changing what it means, needs a new FORMAT and a step in `unpack`.
"""

import json
import struct
import zlib
from functools import lru_cache
from typing import NamedTuple

import cramjam
import numpy as np

from stream_fts.errors import DataError
from stream_fts.jit import Layout, Record, Records
from stream_fts.runner import fields, format_1
from stream_fts.runner.settings import Settings

FORMAT = 2
MAGIC = b"SFTS"
_PREFIX = struct.Struct("<4sHH")
_CHECKSUM = struct.Struct("<I")


class NewerFormatError(DataError):
    """Stored by a later release. Unlike damage, this is never a reason to discard the state."""

    def __init__(self, version: int, field: str = "") -> None:
        what = (
            f"the field {field}, which this release lacks"
            if field
            else f"format {version}, and this release reads up to {FORMAT}"
        )
        super().__init__(f"it has {what}: upgrade stream-fts")


class Snapshot(NamedTuple):
    """A snapshot, opened. Each of its `parts` is one record, in the layout that it was stored with."""

    symbol: str
    settings: Settings
    parts: dict[str, Records]
    format: int

    def fill(self, part: str, target: Records) -> None:
        """Copy a part into one zeroed record."""
        if part not in self.parts:
            raise DataError(f"it is damaged: it has no {part}")
        try:
            fields.copy(self.parts[part], target, part)
        except fields.UnknownFieldError as unknown:
            raise NewerFormatError(self.format, str(unknown)) from None


@lru_cache(maxsize=64)
def _packed_layouts(parts: tuple[tuple[str, Layout], ...]) -> bytes:
    described = json.dumps({name: fields.describe(record) for name, record in parts}, separators=(",", ":"))
    return bytes(cramjam.zstd.compress(described.encode(), level=19))


@lru_cache(maxsize=64)
def _layouts(packed: bytes) -> dict[str, Layout]:
    described = json.loads(bytes(cramjam.zstd.decompress(packed)))
    return {name: fields.layout_from(own) for name, own in described.items()}


def pack(symbol: str, settings: Settings, **parts: Record) -> bytes:
    layouts = _packed_layouts(tuple((name, part.dtype) for name, part in parts.items()))
    header = json.dumps({"symbol": symbol, "settings": settings.chosen(), "layouts": len(layouts)}).encode()
    body = cramjam.zstd.compress(b"".join(part.tobytes() for part in parts.values()), level=1)
    packed = _PREFIX.pack(MAGIC, FORMAT, len(header)) + header + layouts + bytes(body)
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
    header_end = _PREFIX.size + header_length
    try:
        header = json.loads(packed[_PREFIX.size : header_end])
        settings, body_start = Settings.of(**header["settings"]), header_end + header.get("layouts", 0)
        body = bytes(cramjam.zstd.decompress(packed[body_start:]))
        parts = format_1.parts_of(settings.model, body) if version == 1 else _parts(packed[header_end:body_start], body)
        return Snapshot(header["symbol"], settings, parts, version)
    except (ValueError, KeyError, TypeError, cramjam.DecompressionError) as error:
        raise DataError(f"it is damaged: {error}") from None


def _parts(layouts: bytes, body: bytes) -> dict[str, Records]:
    parts, offset = {}, 0
    for name, record in _layouts(layouts).items():
        parts[name], offset = np.frombuffer(body, record, 1, offset), offset + record.itemsize
    return parts
