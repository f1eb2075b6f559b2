"""High-order time-variant groups on hedge-algebra intervals (Tinh, Luong and Thi 2021), made causal."""

from stream_fts.core import patterns
from stream_fts.core.pattern_words import describe_groups
from stream_fts.core.patterns import carried, group_of, join_group, master_vote, seen
from stream_fts.core.state import conclude_from_guess
from stream_fts.fuzzy.groups import average
from stream_fts.fuzzy.sets import interval_of, midpoint, sub_interval
from stream_fts.jit import Record, inner

SUB_INTERVALS = 3
"""The paper does not state the number. Three reproduces its Table 3."""

DEFAULTS = {"order": 4, "intervals": 7, "partitioner": "hedge", "pso": False}
STATE, DAMPED = patterns.STATE, False
propose, push, conclude = patterns.propose, patterns.push, conclude_from_guess
describe = describe_groups


@inner
def learn(model: Record, value: float) -> None:
    """One term of eq. 1: halfway between the middles of the interval and of the sub-interval."""
    if seen(model.context) >= model.params.order:
        successor = interval_of(model.partition, value, False)
        low, high = sub_interval(model.partition, successor, value, SUB_INTERVALS)
        term = (midpoint(model.partition, successor) + (low + high) / 2) / 2
        average(join_group(model, model.params.order, successor), term)


@inner
def predict(model: Record) -> float:
    group = group_of(model, model.params.order)
    value: float = group.mean if group.count > 0 else master_vote(model)
    return value + carried(model)
