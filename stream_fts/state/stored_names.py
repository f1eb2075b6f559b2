"""The names under which things are stored, where they differ from those in the code.

Stored state must open in every later release, so a name in a snapshot never changes. To rename a field, add a line.
"""

from functools import lru_cache
from typing import Any

from stream_fts.jit import Layout
from stream_fts.state.fields import describe_layout, layout_from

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
