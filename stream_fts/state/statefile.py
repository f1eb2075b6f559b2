"""The file of `--save-state`: a version, a count, and that many snapshots, each after its length.

An export adds one more entry, its `Origin`, as JSON and a CRC-32.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from stream_fts.errors import DataError
from stream_fts.state.snapshot import FORMAT, NewerFormatError, Snapshots, unpack

MAGIC = b"SFTSFILE"
_HEADER = struct.Struct("<8sHI")
_NUMBER = struct.Struct("<I")


class PartitionOrigin(msgspec.Struct, frozen=True):
    """One partition of an export: the next offset, the last record's offset and timestamp, and its stored names."""

    offset: int
    last: tuple[int, int] | None
    names: list[str]
    marking: str = ""


class Origin(msgspec.Struct, frozen=True):
    """Where an exported state stood in its topic of ticks."""

    topic: str
    partitions: list[PartitionOrigin]


class StateFile(NamedTuple):
    """A state file, checked: the settings that it was made with, and its snapshots."""

    settings: dict[str, Any] | None
    snapshots: Snapshots
    origin: Origin | None


def encode(snapshots: Iterable[bytes], origin: Origin | None = None) -> Iterator[bytes]:
    text = msgspec.json.encode(origin)
    entries = [*snapshots, text + _NUMBER.pack(zlib.crc32(text))] if origin else [*snapshots]
    yield _HEADER.pack(MAGIC, FORMAT, len(entries))
    for entry in entries:
        yield _NUMBER.pack(len(entry)) + entry


def decode(data: bytes) -> StateFile:
    if len(data) < _HEADER.size or not data.startswith(MAGIC):
        raise DataError("it is not a file written by --save-state")
    _, version, count = _HEADER.unpack_from(data)
    if version > FORMAT:
        raise NewerFormatError(version)
    settings, snapshots, origin, position = None, Snapshots(), None, _HEADER.size
    while position + _NUMBER.size <= len(data):
        start = position + _NUMBER.size
        position = start + _NUMBER.unpack_from(data, position)[0]
        entry = data[start:position]
        if entry.startswith(b"{") and entry[-4:] == _NUMBER.pack(zlib.crc32(entry[:-4])):
            origin = msgspec.json.decode(entry[:-4], type=Origin)
        else:
            name, is_family, settings, *_ = unpack(entry)
            snapshots.of_kind(is_family=is_family)[name] = entry
    if len(snapshots) + bool(origin) != count or position != len(data):
        raise DataError(f"it is damaged: it holds {len(snapshots)} of its {count} entries")
    return StateFile(settings, snapshots, origin)


def is_state_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC
