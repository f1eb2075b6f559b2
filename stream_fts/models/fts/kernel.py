"""The default model's fuzzy rules: time-variant groups (Tinh and Dieu 2019) and a tree (Li et al. 2016) on changes.

Its sets are triangles on the size of a change, mirrored around "flat". A rule predicts a continuation or a reversal
of the last move, not a rise or a fall, so each sample also teaches its mirror image. There are three kinds:

- a group for each set of the last change and each situation: the trade's size, its time stamp, and the pace;
- a group for each set and each location of the trade in its quote;
- the tree, whose paths are the sets of the last few changes.
"""

from collections.abc import Iterator
from typing import Any

from stream_fts.fuzzy.rules import (
    OUTCOME_SUMS,
    TREE,
    Estimate,
    add_outcome,
    follow_path,
    interpolate,
    path_estimate,
    shrunk_estimate,
    update_path,
)
from stream_fts.fuzzy.sets import triangles_of
from stream_fts.jit import Record, inner, layout
from stream_fts.models.common.record import state_layout
from stream_fts.models.common.tape import LOCATION_SHIFT, LOCATIONS, UNQUOTED
from stream_fts.models.explanations.fts import describe as describe
from stream_fts.models.fts import peaks, regression

DEFAULTS = {
    "order": 3,
    "intervals": 7,
    "partitioner": "fcm",
    "pso": True,
    "tree": True,
    "groups": True,
    "linear": True,
    "features": (),
}
MAX_SIZES = 5
"""Sets on the size of a change: flat and four more, which mirrored are nine."""
SITUATIONS = 8
"""The combinations of the flags LARGE, SLOW and LATER."""

ESTIMATE = ("<f8", 3)
CONTEXT = layout(
    side="<i8",
    size="<i8",
    grade="<f8",
    situation="<i8",
    location="<i8",
    tree=ESTIMATE,
    groups=ESTIMATE,
    by_location=ESTIMATE,
)
"""The latest change belongs to set `size + 1` by `grade`, and to set `size` by the rest. `side` is the last move's
sign.

`location` is where the trade fell in its quote, mirrored if the last move was a fall. The last three fields are the
estimates of the three kinds of rule.
"""

RULES = layout(
    general=(OUTCOME_SUMS, MAX_SIZES + 1),
    groups=(OUTCOME_SUMS, (MAX_SIZES + 1, SITUATIONS)),
    tree=TREE,
    by_location=(OUTCOME_SUMS, (MAX_SIZES + 1, LOCATIONS)),
)
"""`general` has a rule for each set alone, toward which the groups are shrunk."""
STORED_NAMES = {"location": "place", "by_location": "by_place", "continuations": "onward", "reversals": "back"}
STORED_NAMES |= {"move_scale": "unit", "samples": "cases", "shrinkage": "trust"}
STORED_NAMES |= {"sum_mm": "power", "sum_my": "gain", "sum_my_squared": "noise"}
"""What release 0.1 called these fields, and snapshots still do."""
STATE = state_layout(CONTEXT, RULES, regression.REGRESSION, stored_names=STORED_NAMES)
DAMPED = True


def restrictions(settings: dict[str, Any]) -> Iterator[tuple[str, bool, str]]:
    sets = settings["intervals"]
    deepest = 4 if sets <= 5 else 3
    yield "on", settings["on"] == "changes", "changes for fts"
    yield "intervals", sets in (3, 5, 7, 9), "3, 5, 7 or 9 for fts"
    yield "order", settings["order"] <= deepest, f"1 to {deepest} for fts with {sets} sets"


@inner
def learn(model: Record, value: float) -> None:
    """Add the change to each rule that fired, weighted by its grade."""
    context, rules = model.context, model.rules
    change = value * context.side
    update_path(rules.tree, change, model.params.order)
    for size, grade in ((context.size, 1 - context.grade), (context.size + 1, context.grade)):
        add_outcome(rules.general[size], change, grade)
        add_outcome(rules.groups[size, context.situation], change, grade)
        if context.location != UNQUOTED:
            add_outcome(rules.by_location[size, context.location], change, grade)


@inner
def push(model: Record, value: float, flags: int) -> None:
    context = model.context
    context.side = -1 if value < 0 or (value == 0 and context.side < 0) else 1
    context.size, context.grade = triangles_of(model.partition, abs(value))
    context.situation, location = flags >> 1 & SITUATIONS - 1, flags >> LOCATION_SHIFT
    context.location = location if context.side > 0 else (LOCATIONS - location) % LOCATIONS
    label = (context.size + (context.grade >= 0.5)) * context.side
    follow_path(model.rules.tree, label, context.side, model.partition.size, model.params.order)


@inner
def _group(model: Record, size: int) -> Estimate:
    general = shrunk_estimate(model.rules.general[size], (0.0, 0.0, 0.0))
    return shrunk_estimate(model.rules.groups[size, model.context.situation], general)


@inner
def _by_location(model: Record) -> Estimate:
    """What the trade's location in its quote adds to what the size of its change predicts."""
    context, rules = model.context, model.rules
    if context.location == UNQUOTED:
        return 0.0, 0.0, 0.0
    size = context.size + (context.grade >= 0.5)
    general = shrunk_estimate(rules.general[size], (0.0, 0.0, 0.0))
    specific = shrunk_estimate(rules.by_location[size, context.location], general)
    return specific[0] - general[0], specific[1] - general[1], specific[2] - general[2]


@inner
def predict(model: Record) -> float:
    """What the fuzzy rules expect by themselves: the mean of tree and groups. A repartition is judged on this."""
    context, params = model.context, model.params
    if params.tree:
        context.tree[0], context.tree[1], context.tree[2] = path_estimate(model.rules.tree, params.order)
    if params.groups:
        estimate = interpolate(_group(model, context.size), _group(model, context.size + 1), context.grade)
        context.groups[0], context.groups[1], context.groups[2] = estimate
        context.by_location[0], context.by_location[1], context.by_location[2] = _by_location(model)
    share = 0.5 if params.tree and params.groups else 1.0
    return float(context.side * (context.tree[0] + context.groups[0] + context.by_location[0]) * share)


forecast, migrate_format_1 = regression.forecast, regression.migrate_format_1
propose, projection = peaks.propose, peaks.projection
