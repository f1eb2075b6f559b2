"""What the five published methods share: intervals, the latest pattern of sets, and its groups."""

from stream_fts.fuzzy import partitioners
from stream_fts.fuzzy.groups import BITS, GROUPS, add_transition, find_group, key_of
from stream_fts.fuzzy.sets import excess, interval_of, midpoint
from stream_fts.jit import Floats, Record, inner, layout
from stream_fts.limits import MAX_ORDER
from stream_fts.models.common.record import state_layout
from stream_fts.models.common.tape import UNLEARNED

VOTES = 15.0
"""The weight of the latest set in master voting. The papers leave it to the user."""

CONTEXT = layout(pattern="<i8", depth="<i8", values=("<f8", MAX_ORDER), tainted="<i8")
"""The sets and the values of the latest `depth` ticks, newest first.

The oldest `tainted` of them reach back to a change that nobody saw: the 0 that stands in for a first tick, a
break or a bad print. A rule learned from such a pattern would be false, and Chen's groups never forget one.
"""

STATE = state_layout(CONTEXT, GROUPS)


def propose(values: Floats, partitioner: str, intervals: int) -> Floats | None:
    if not len(values) or values.max() - values.min() < 1e-100:
        return None
    return partitioners.bounds(partitioner, values, intervals)


@inner
def extend(model: Record, label: int, value: float, flags: int) -> None:
    """Make a value, whose set is `label`, the latest of the context."""
    context = model.context
    context.tainted = MAX_ORDER if flags & UNLEARNED and not model.params.levels else max(context.tainted - 1, 0)
    context.pattern = (context.pattern << BITS | label) & ((1 << BITS * MAX_ORDER) - 1)
    context.depth = min(context.depth + 1, MAX_ORDER)
    for age in range(MAX_ORDER - 1, 0, -1):
        context.values[age] = context.values[age - 1]
    context.values[0] = value


@inner
def push(model: Record, value: float, flags: int) -> None:
    extend(model, interval_of(model.partition, value, False), value, flags)


@inner
def learnable_order(context: Record) -> int:
    """The length of the longest pattern that can be learned from."""
    return int(min(context.depth, MAX_ORDER - context.tainted))


@inner
def set_at(context: Record, age: int) -> int:
    return int(context.pattern >> BITS * age & ((1 << BITS) - 1))


@inner
def group_of(model: Record, order: int) -> Record:
    """The group of the latest `order` sets. Its count is 0 if there is none."""
    return find_group(model.rules, key_of(model.context.pattern, order))


@inner
def join_group(model: Record, order: int, successor: int) -> Record:
    return add_transition(model.rules, key_of(model.context.pattern, order), successor)


@inner
def master_vote(model: Record) -> float:
    """For a pattern never seen: (w m_1 + m_2 + ... + m_n) / (w + n - 1) (Tinh and Dieu, eq. 22).

    m_1 is the midpoint of the latest set, and w is VOTES.
    """
    count: int = min(model.params.order, model.context.depth)
    total = VOTES * midpoint(model.partition, set_at(model.context, 0))
    for age in range(1, count):
        total += midpoint(model.partition, set_at(model.context, age))
    return total / (VOTES + count - 1)


@inner
def distance_outside(model: Record) -> float:
    """How far the latest level lies outside the universe. It is added to a forecast, which would else stay behind."""
    return excess(model.partition, model.context.values[0]) if model.params.levels else 0.0
