"""High-order time-variant groups on hedge-algebra intervals (Tinh, Luong and Thi 2021), made causal."""

from stream_fts.fuzzy.groups import update_mean
from stream_fts.fuzzy.sets import interval_of, midpoint, sub_interval
from stream_fts.jit import Record, inner
from stream_fts.models.common import patterns
from stream_fts.models.explanations.patterns import describe_groups

SUB_INTERVALS = 3
"""The paper does not state the number. Three reproduces its Table 3."""

DEFAULTS = {"order": 4, "intervals": 7, "partitioner": "hedge", "pso": False}
STATE, propose, push = patterns.STATE, patterns.propose, patterns.push
describe = describe_groups


@inner
def learn(model: Record, value: float) -> None:
    """One term of eq. 1: halfway between the middles of the interval and of the sub-interval."""
    if patterns.learnable_order(model.context) >= model.params.order:
        successor = interval_of(model.partition, value, False)
        low, high = sub_interval(model.partition, successor, value, SUB_INTERVALS)
        term = (midpoint(model.partition, successor) + (low + high) / 2) / 2
        update_mean(patterns.join_group(model, model.params.order, successor), term)


@inner
def predict(model: Record) -> float:
    group = patterns.group_of(model, model.params.order)
    value: float = group.mean if group.count > 0 else patterns.master_vote(model)
    return value + patterns.distance_outside(model)
