"""The state of one symbol or family as bytes: a version, a JSON header, its layouts, its records and a CRC-32.

Records are read by the names of their fields, so a new field or a longer array needs no migration: it starts at
zero. Stored state must open in every later release, so a name in a snapshot never changes, and a field that is renamed
in the code needs a line in STORED_FIELDS. Removing a field, or changing what it means, needs a new FORMAT and a step in
`unpack`.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.resources import files
from itertools import chain
from typing import Any, NamedTuple, cast

import cramjam
import numpy as np

from stream_fts.errors import DataError
from stream_fts.jit import Layout, Record, Records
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
        copy_fields(self.parts[part], filled.view(stored_layout(target.dtype)), part)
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


FAMILY_PREFIX = "\tfamily "
"""Snapshots, exports and the owners topic list families among the symbols, under this prefix. No symbol has a tab."""
DEDUPLICATION_PART = "twins"

STORED_FIELDS = {
    "basis_gap": "stretched",
    "budget": "credit",
    "by_location": "by_place",
    "candidates_tried": "nominations",
    "chosen_reference": "sister",
    "continuations": "onward",
    "drift_scale": "drift_unit",
    "error_scale": "scale",
    "features": "terms",
    "forecast_move": "own_move",
    "gap_grade": "wait",
    "has_sample": "has_case",
    "has_scale": "scaled",
    "is_quieter_month": "named",
    "lagged_product": "carry",
    "last_message": "spoke",
    "last_sender": "speaker",
    "location": "place",
    "log_odds": "evidence",
    "market_at_update": "market_when_heard",
    "market_xx": "market_power",
    "market_xy": "market_cross",
    "may_be_zero": "signed",
    "mean_errors": "spreads",
    "mean_square": "power",
    "move_scale": "unit",
    "multiplier": "stretch",
    "number": "who",
    "outlier_run": "wild_run",
    "pending": "said",
    "prediction": "guess",
    "ratio_samples": "meetings",
    "reference_weight": "trusted",
    "regime_start": "origin",
    "regression": "mixer",
    "repartition_every": "period",
    "reversals": "back",
    "samples": "cases",
    "sampling_credit": "owed",
    "seq_offset": "earlier",
    "shrinkage": "trust",
    "slowness": "lull",
    "sum_mm": "power",
    "sum_my": "gain",
    "sum_my_squared": "noise",
    "sum_xx": "power",
    "sum_xy": "cross",
    "sum_yy": "own_power",
    "sums_xx": "powers",
    "suspect_prints": "doubts",
    "suspect_since": "doubted_since",
    "suspect_value": "doubted",
    "time_settled": "judged",
    "updated_at": "heard",
    "used_stamps": "taken",
    "used_until": "taken_until",
    "usual_coverage_error": "usual_surprise",
    "usual_log_odds": "usual_evidence",
    "usual_ratio": "usual",
    "usual_wait": "pace",
    "volume_grade": "size",
}
"""The stored name of each record field that has another in the code, at any depth, but not in a model's own parts."""
MODELS_NAMES: dict[Layout, dict[str, str]] = {}
"""For each model's state, the same for its own parts. `state_layout` fills it."""
_OWN_PARTS = ("context", "rules", "regression", "own")


def describe_layout(record: Layout) -> dict[str, Any]:
    """`size` in bytes, and for each of `fields` its name, offset, type and shape. A type may be a record."""
    fields = []
    for name, (kind, offset, *_) in (record.fields or {}).items():
        fields.append([name, offset, describe_layout(kind.base) if kind.base.names else kind.base.str, kind.shape])
    return {"size": record.itemsize, "fields": fields}


def layout_from(described: dict[str, Any]) -> Layout:
    names, offsets, kinds, shapes = zip(*described["fields"], strict=True)
    formats = [
        (layout_from(kind) if isinstance(kind, dict) else kind, tuple(shape))
        for kind, shape in zip(kinds, shapes, strict=True)
    ]
    record: Any = {"names": names, "formats": formats, "offsets": offsets, "itemsize": described["size"]}
    return cast(Layout, np.dtype(record))


def copy_fields(source: Records, target: Records, path: str) -> None:
    """What the source lacks stays as it is in the target: a new field, or the new end of an array."""
    if source.ndim != target.ndim or any(had > has for had, has in zip(source.shape, target.shape, strict=True)):
        raise NewerFormatError(FORMAT, path)
    target = target[tuple(map(slice, source.shape))]
    if source.dtype == target.dtype and source.ndim == 1 and len(source) == 1:
        target.view(np.uint8)[:] = source.view(np.uint8)  # One move, and not field by field.
    elif source.dtype.names is None and target.dtype.names is None:
        target[...] = source
    else:
        for name in source.dtype.names or [""]:
            if name not in (target.dtype.names or ()):
                raise NewerFormatError(FORMAT, f"{path}.{name}")
            copy_fields(source[name], target[name], f"{path}.{name}")


def stored_name(name: str, *, is_family: bool) -> str:
    return FAMILY_PREFIX + name if is_family else name


def parse_stored_name(stored: str) -> tuple[str, bool]:
    """The name, and whether it is a family's."""
    return stored.removeprefix(FAMILY_PREFIX), stored.startswith(FAMILY_PREFIX)


@lru_cache(maxsize=64)
def stored_layout(record: Layout) -> Layout:
    """The same bytes under the stored names."""
    return layout_from(_renamed(describe_layout(record), STORED_FIELDS, MODELS_NAMES.get(record)))


def _renamed(described: dict[str, Any], names: dict[str, str], own: dict[str, str] | None) -> dict[str, Any]:
    fields = []
    for name, offset, kind, shape in described["fields"]:
        inside = own if own is not None and name in _OWN_PARTS else names
        fields.append(
            [names.get(name, name), offset, _renamed(kind, inside, own) if isinstance(kind, dict) else kind, shape]
        )
    return described | {"fields": fields}
