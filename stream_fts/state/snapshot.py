"""The state of one symbol or family as bytes: a version, a JSON header, its layouts, its records and a CRC-32.

Records are read by the names of their fields, so a new field or a longer array needs no migration: it starts at
zero. A renamed field needs a line in `stored_names`. Removing a field, or changing what it means, needs a new FORMAT
and a step in `unpack`.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.resources import files
from itertools import chain
from typing import Any, NamedTuple

import cramjam
import numpy as np

from stream_fts.errors import DataError
from stream_fts.jit import Layout, Record, Records
from stream_fts.state.stored_names import (
    UnknownFieldError,
    copy_fields,
    describe_layout,
    layout_from,
    parse_stored_name,
    stored_layout,
    stored_name,
)
from stream_fts.stats.ridge import TARGETS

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
    """A snapshot, opened. Each of its `parts` is one record, in the layout and under the names that it was stored
    with."""

    name: str
    is_family: bool
    settings: dict[str, Any]
    parts: dict[str, Records]
    format: int

    def fill(self, part: str, target: Records) -> None:
        """Copy a part into one record. Only what differs is written, so pages that were never used take no memory."""
        if part not in self.parts:
            raise DataError(f"it is damaged: it has no {part}")
        words = target.view(np.uint8 if target.itemsize % 8 else np.uint64)
        filled = words.copy()
        try:
            copy_fields(self.parts[part], filled.view(stored_layout(target.dtype)), part)
        except UnknownFieldError as unknown:
            raise NewerFormatError(self.format, str(unknown)) from None
        np.copyto(words, filled, where=filled != words)


@dataclass(frozen=True)
class Snapshots:
    """Packed snapshots by name: all the state of an engine, a state file or a partition of the state topic."""

    symbols: dict[str, bytes] = field(default_factory=dict)
    families: dict[str, bytes] = field(default_factory=dict)

    def __iter__(self) -> Iterator[bytes]:
        return chain(self.symbols.values(), self.families.values())

    def __len__(self) -> int:
        return len(self.symbols) + len(self.families)

    def __or__(self, newer: "Snapshots") -> "Snapshots":
        return Snapshots(self.symbols | newer.symbols, self.families | newer.families)

    def entries(self) -> list[tuple[str, bool, bytes]]:
        """Each name, whether it is a family's, and its snapshot."""
        kinds = (False, self.symbols), (True, self.families)
        return [(name, is_family, snapshot) for is_family, held in kinds for name, snapshot in held.items()]

    def of_kind(self, *, is_family: bool) -> dict[str, bytes]:
        return self.families if is_family else self.symbols


@lru_cache(maxsize=64)
def _packed_layouts(parts: tuple[tuple[str, Layout], ...]) -> bytes:
    described = json.dumps(
        {name: describe_layout(stored_layout(record)) for name, record in parts}, separators=(",", ":")
    )
    return bytes(cramjam.zstd.compress(described.encode(), level=19))


@lru_cache(maxsize=64)
def _layouts(packed: bytes) -> dict[str, Layout]:
    described = json.loads(bytes(cramjam.zstd.decompress(packed)))
    return {name: layout_from(record) for name, record in described.items()}


def pack(name: str, settings: dict[str, Any], parts: dict[str, Record], *, is_family: bool = False) -> bytes:
    layouts = _packed_layouts(tuple((part, record.dtype) for part, record in parts.items()))
    header = json.dumps(
        {"symbol": stored_name(name, is_family=is_family), "settings": settings, "layouts": len(layouts)}
    ).encode()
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
        settings, body_start = header["settings"], header_end + header.get("layouts", 0)
        body = bytes(cramjam.zstd.decompress(packed[body_start:]))
        parts = (
            _format_1_parts(settings["model"], body) if version == 1 else _parts(packed[header_end:body_start], body)
        )
        return Snapshot(*parse_stored_name(header["symbol"]), settings, parts, version)
    except (ValueError, KeyError, TypeError, AttributeError, cramjam.DecompressionError) as error:
        raise DataError(f"it is damaged: {error}") from None


def _parts(layouts: bytes, body: bytes) -> dict[str, Records]:
    parts, offset = {}, 0
    for name, record in _layouts(layouts).items():
        parts[name], offset = np.frombuffer(body, record, 1, offset), offset + record.itemsize
    return parts


@cache
def _format_1_layouts() -> dict[str, Layout]:
    described = json.loads((files(__package__) / "format_1.json").read_text())
    return {name: layout_from(record) for names, record in described.items() for name in names.split()}


def _format_1_parts(model: str, body: bytes) -> dict[str, Records]:
    """Format 1 held bare records: the state, and unless in a pickle, the scores. format_1.json names their fields."""
    size = _format_1_layouts()[model].itemsize
    parts = {"state": np.frombuffer(bytearray(body[:size]), _format_1_layouts()[model], 1)}
    if len(body) > size:
        parts["scores"] = np.frombuffer(body, _format_1_layouts()["scores"], offset=size)
    if model == "fts":
        # Its ridge had the targets after the features.
        ridge = parts["state"]["mixer"]["ridge"]
        for name, axis in (("block", 2), ("products", 1), ("factor", 1)):
            ridge[name] = np.roll(ridge[name], TARGETS, axis)
    return parts
