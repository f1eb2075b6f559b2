"""Time-variant fuzzy relationship groups (Tinh and Dieu 2019), from earlier transitions only."""

from stream_fts.fuzzy.groups import MEMORY, update_mean
from stream_fts.fuzzy.sets import interval_of, midpoint, sub_interval, width
from stream_fts.jit import Record, inner
from stream_fts.models.common import patterns
from stream_fts.models.explanations.patterns import describe_groups

SUB_INTERVALS = 4
"""As in the paper."""

DEFAULTS = {"order": 1, "intervals": 7, "partitioner": "fcm", "pso": True}
STATE, propose, push = patterns.STATE, patterns.propose, patterns.push
describe = describe_groups


@inner
def learn(model: Record, value: float) -> None:
    order, partition = model.params.order, model.partition
    if patterns.learnable_order(model.context) < order:
        return
    successor = interval_of(partition, value, False)
    group = patterns.join_group(model, order, successor)
    if order == 1:
        # Eq. 19: the n-th of the weights 1..n has the share 2 / (n + 1).
        group.mean += (midpoint(partition, successor) - group.mean) * 2 / (min(group.count, MEMORY) + 1)
    else:
        # Eq. 21: halfway between the sub-interval's middle and its nearer end.
        low, high = sub_interval(partition, successor, value, SUB_INTERVALS)
        middle = (low + high) / 2
        update_mean(group, (middle + (low if value < middle else high)) / 2)


@inner
def _local(model: Record, successor: int) -> float:
    """Eq. 20, which starts at the interval's lower end and moves by the relative step between two levels.

    Changes have no lower side and no relative step: that start would make every forecast a fall. Their local
    term is the midpoint.
    """
    partition = model.partition
    if not model.params.levels:
        return midpoint(partition, successor)
    after, before = midpoint(partition, successor), midpoint(partition, patterns.set_at(model.context, 0))
    variation = (after - before) / (abs(after) + abs(before)) if after != before else 0.0
    low: float = partition.knots[successor]
    return low + width(partition, successor) / 2 * variation


@inner
def predict(model: Record) -> float:
    """Eq. 18, (group mean + local term) / 2, or above order 1 eq. 21, the group mean.

    Where the paper takes the target's interval, this takes the group's latest successor.
    """
    group = patterns.group_of(model, model.params.order)
    if group.count == 0:
        return patterns.master_vote(model) + patterns.distance_outside(model)
    value: float = group.mean if model.params.order > 1 else (group.mean + _local(model, group.latest)) / 2
    return value + patterns.distance_outside(model)
