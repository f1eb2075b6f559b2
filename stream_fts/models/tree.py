"""The tree of fuzzy logical relationships (Li et al. 2016), which is causal as published.

On levels a trend is a step to a higher or lower set. On changes it is the sign of the change.
"""

from stream_fts.fuzzy.sets import interval_of, width
from stream_fts.jit import Record, inner
from stream_fts.models.common import patterns
from stream_fts.models.explanations import Explanation
from stream_fts.models.explanations.patterns import describe_groups

STEPS = 16
"""The paper moves the price by at most this part of an interval."""

DEFAULTS = {"order": 3, "intervals": 32, "partitioner": "sigma", "pso": False}
STATE, propose, push = patterns.STATE, patterns.propose, patterns.push


@inner
def learn(model: Record, value: float) -> None:
    successor = interval_of(model.partition, value, False)
    trend = successor - patterns.set_at(model.context, 0) if model.params.levels else value
    for order in range(1, min(model.params.order, patterns.learnable_order(model.context)) + 1):
        group = patterns.join_group(model, order, successor)
        group.down += trend < 0
        group.up += trend > 0


@inner
def _recent_mean(model: Record) -> float:
    """Rule 4: the last three prices weighted 3, 2, 1, less the last price."""
    values, depth = model.context.values, model.context.depth
    if model.params.levels:
        last = values[0] - values[1] if depth > 1 else 0.0
        before = values[1] - values[2] if depth > 2 else 0.0
    else:
        last, before = values[0], values[1]
    return -(3 * last + before) / 6


@inner
def predict(model: Record) -> float:
    """Rules 1-3 (eq. 1-4): the move is width / STEPS times the mean of (up - down) / count, weighted by order."""
    total, weights = 0.0, 0
    for order in range(1, model.params.order + 1):
        group = patterns.group_of(model, order)
        if group.count > 0:
            total, weights = total + order * (group.up - group.down) / group.count, weights + order
    step = width(model.partition, patterns.set_at(model.context, 0)) / STEPS
    move = step * total / weights if weights else _recent_mean(model)
    base: float = model.context.values[0] if model.params.levels else 0.0
    return base + move


def _trends(group: Record) -> str:
    return f"down {group['down']:.0f}, flat {group['count'] - group['down'] - group['up']:.0f}, up {group['up']:.0f}"


def describe(state: Record) -> Explanation:
    return describe_groups(state, _trends)
