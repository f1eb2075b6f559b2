"""Chen's time-invariant groups on k-means intervals (Tinh, Dieu and Huong), learned as the series goes."""

from stream_fts.fuzzy.sets import interval_of, midpoint
from stream_fts.jit import Record, inner
from stream_fts.models.common import patterns
from stream_fts.models.explanations.patterns import describe_groups

DEFAULTS = {"order": 1, "intervals": 14, "partitioner": "kmeans", "pso": False}
STATE, propose = patterns.STATE, patterns.propose
describe = describe_groups


@inner
def learn(model: Record, value: float) -> None:
    """Eq. 9 and 10: the mean midpoint of the distinct successors."""
    if patterns.learnable_order(model.context) >= model.params.order:
        group = patterns.join_group(model, model.params.order, interval_of(model.partition, value, True))
        total, count = 0.0, 0
        for successor in range(model.partition.size):
            if group.successors >> successor & 1:
                total, count = total + midpoint(model.partition, successor), count + 1
        group.mean = total / count


@inner
def push(model: Record, value: float, flags: int) -> None:
    patterns.extend(model, interval_of(model.partition, value, True), value, flags)


@inner
def predict(model: Record) -> float:
    """A pattern never seen stays in its latest interval."""
    group = patterns.group_of(model, model.params.order)
    value: float = group.mean if group.count > 0 else midpoint(model.partition, patterns.set_at(model.context, 0))
    return value + patterns.distance_outside(model)
