"""Fuzzy sets in force: which set a value belongs to, and how much."""

from stream_fts.jit import Record, inner, layout

MAX_SETS = 32

PARTITION = layout(size="<i8", knots=("<f8", MAX_SETS + 1))
"""A partition of the universe of discourse: `size` sets, with `size + 1` knots. Size 0 means that there is none yet.

As intervals, set i lies between knots i and i + 1. As triangles, set i peaks at knot i, and the last knot only
bounds the search.
"""


@inner
def interval_of(partition: Record, value: float, closed_right: bool) -> int:
    """The interval that holds a value. The outer two reach past the universe."""
    index = 0
    for i in range(1, partition.size):
        index += value > partition.knots[i] or (value == partition.knots[i] and not closed_right)
    return index


@inner
def midpoint(partition: Record, index: int) -> float:
    return float((partition.knots[index] + partition.knots[index + 1]) / 2)


@inner
def width(partition: Record, index: int) -> float:
    return float(partition.knots[index + 1] - partition.knots[index])


@inner
def sub_interval(partition: Record, index: int, value: float, parts: int) -> tuple[float, float]:
    """The bounds of the one among `parts` equal sub-intervals that is nearest to a value."""
    low, step = partition.knots[index], width(partition, index) / parts
    part = 0
    for i in range(1, parts):
        part += value >= low + i * step
    return low + part * step, low + (part + 1) * step


@inner
def excess(partition: Record, value: float) -> float:
    """How far a value lies above (+) or below (-) the universe."""
    return float(max(value - partition.knots[partition.size], 0.0) + min(value - partition.knots[0], 0.0))


@inner
def triangles_of(partition: Record, value: float) -> tuple[int, float]:
    """The highest triangle i that peaks at or below x, and the grade (x - k_i) / (k_(i+1) - k_i) of x in the next."""
    index = interval_of(partition, value, False)
    if index == partition.size - 1:
        return index, 0.0
    return index, (value - partition.knots[index]) / width(partition, index)
