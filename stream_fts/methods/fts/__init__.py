"""The default method: time-variant groups and the FLR tree on changes, blended by the mixer.

Its sets are triangles on the size of a change, mirrored around "flat". Rules speak of going on and turning
back, not of up and down, so each case also teaches its mirror image.
"""

from collections.abc import Iterator
from typing import Any

from stream_fts.core.book import PLACE_SHIFT, PLACES, UNQUOTED
from stream_fts.core.state import state_layout
from stream_fts.fuzzy.outcomes import OUTCOMES, Estimate, add_case, between, shrink
from stream_fts.fuzzy.sets import triangles_of
from stream_fts.fuzzy.tree import TREE, consult, descend, grow
from stream_fts.jit import Record, inner, layout
from stream_fts.methods.fts import mixer, sizes, words
from stream_fts.methods.fts.mixer import MIXER

DEFAULTS = {"order": 3, "intervals": 7, "partitioner": "fcm", "pso": True, "tree": True, "groups": True, "linear": True}
MAX_SIZES = 5
SITUATIONS = 8
"""The combinations of the flags LARGE, SLOW and LATER."""

ESTIMATE = ("<f8", 3)
CONTEXT = layout(
    side="<i8", size="<i8", grade="<f8", situation="<i8", place="<i8", tree=ESTIMATE, groups=ESTIMATE, by_place=ESTIMATE
)
"""The latest change belongs to set `size + 1` by `grade`, and to set `size` by the rest.

`place` is where the trade fell in its quote, mirrored if the last move was a fall.
"""

RULES = layout(
    general=(OUTCOMES, MAX_SIZES + 1),
    groups=(OUTCOMES, (MAX_SIZES + 1, SITUATIONS)),
    tree=TREE,
    by_place=(OUTCOMES, (MAX_SIZES + 1, PLACES)),
)
STATE = state_layout(CONTEXT, RULES, MIXER)
DAMPED = True


def restrictions(settings: dict[str, Any]) -> Iterator[tuple[str, bool, str]]:
    sets = settings["intervals"]
    deepest = 4 if sets <= 5 else 3
    yield "on", settings["on"] == "changes", "changes for fts"
    yield "intervals", sets in (3, 5, 7, 9), "3, 5, 7 or 9 for fts"
    yield "order", settings["order"] <= deepest, f"1 to {deepest} for fts with {sets} sets"


@inner
def learn(model: Record, value: float) -> None:
    context, rules = model.context, model.rules
    change = value * context.side
    grow(rules.tree, change, model.params.order)
    for size, grade in ((context.size, 1 - context.grade), (context.size + 1, context.grade)):
        add_case(rules.general[size], change, grade)
        add_case(rules.groups[size, context.situation], change, grade)
        if context.place != UNQUOTED:
            add_case(rules.by_place[size, context.place], change, grade)


@inner
def push(model: Record, value: float, flags: int) -> None:
    context = model.context
    context.side = -1 if value < 0 or (value == 0 and context.side < 0) else 1
    context.size, context.grade = triangles_of(model.partition, abs(value))
    context.situation, place = flags >> 1 & SITUATIONS - 1, flags >> PLACE_SHIFT
    context.place = place if context.side > 0 else (PLACES - place) % PLACES
    label = (context.size + (context.grade >= 0.5)) * context.side
    descend(model.rules.tree, label, context.side, model.partition.size, model.params.order)


@inner
def _group(model: Record, size: int) -> Estimate:
    general = shrink(model.rules.general[size], (0.0, 0.0, 0.0))
    return shrink(model.rules.groups[size, model.context.situation], general)


@inner
def _by_place(model: Record) -> Estimate:
    """What the trade's place in its quote adds to what the size of its change says."""
    context, rules = model.context, model.rules
    if context.place == UNQUOTED:
        return 0.0, 0.0, 0.0
    size = context.size + (context.grade >= 0.5)
    general = shrink(rules.general[size], (0.0, 0.0, 0.0))
    own = shrink(rules.by_place[size, context.place], general)
    return own[0] - general[0], own[1] - general[1], own[2] - general[2]


@inner
def predict(model: Record) -> float:
    """What the fuzzy rules expect by themselves. A repartition is judged on this."""
    context, params = model.context, model.params
    if params.tree:
        context.tree[0], context.tree[1], context.tree[2] = consult(model.rules.tree, params.order)
    if params.groups:
        estimate = between(_group(model, context.size), _group(model, context.size + 1), context.grade)
        context.groups[0], context.groups[1], context.groups[2] = estimate
        context.by_place[0], context.by_place[1], context.by_place[2] = _by_place(model)
    share = 0.5 if params.tree and params.groups else 1.0
    guess: float = context.side * (context.tree[0] + context.groups[0] + context.by_place[0]) * share
    return guess


conclude, adopt_record, describe = mixer.mix, mixer.adopt_record, words.describe
propose, tidier = sizes.propose, sizes.tidier
