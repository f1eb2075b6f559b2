"""Records as they are stored: their layouts as JSON, under names that may differ from those in the code.

Stored state must open in every later release, so a name in a snapshot never changes. To rename a field, add a line.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from stream_fts.jit import Layout, Records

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


class UnknownFieldError(Exception):
    """The source has a field, or more elements in one, that the target has no room for."""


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
    made: Layout = np.dtype(record)
    return made


def copy_fields(source: Records, target: Records, path: str) -> None:
    """What the source lacks stays as it is in the target: a new field, or the new end of an array."""
    if source.ndim != target.ndim or any(had > has for had, has in zip(source.shape, target.shape, strict=True)):
        raise UnknownFieldError(path)
    target = target[tuple(map(slice, source.shape))]
    if source.dtype == target.dtype and source.ndim == 1 and len(source) == 1:
        target.view(np.uint8)[:] = source.view(np.uint8)  # One move, and not field by field.
    elif source.dtype.names is None and target.dtype.names is None:
        target[...] = source
    else:
        for name in source.dtype.names or [""]:
            if name not in (target.dtype.names or ()):
                raise UnknownFieldError(f"{path}.{name}")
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
