"""Adaptive time-variant forecasting (Khiabani et al. 2011), by the paper's testing rules.

Algorithm 2, which reads a value's interval, only judges the two windows once that value has arrived.
`order` is the largest window.
"""

from stream_fts.fuzzy.sets import interval_of, midpoint
from stream_fts.jit import Record, inner, layout
from stream_fts.models.common import patterns
from stream_fts.models.common.record import state_layout
from stream_fts.models.explanations import Explanation
from stream_fts.models.explanations.patterns import describe_pattern

REACHES = (1 / 6, 1 / 4, 1 / 2, 1.0, 2.0, 3.0)
"""The paper's multiples of the mean change, on either side of the last value."""

RULES = layout(flag="<i8", previous_flag="<i8", fit="<f8")
"""The flags are the paper's n, less one so that a blank record starts at 1. `fit` is the training answer."""

DEFAULTS = {"order": 10, "intervals": 7, "partitioner": "grid", "pso": True}
STATE = state_layout(patterns.CONTEXT, RULES)
propose, push = patterns.propose, patterns.push


@inner
def by_window(model: Record, window: int, interval: int, training: bool) -> float:
    """Algorithms 2 and 3: the mean of the candidates x +/- r d that fall in an interval.

    x is the last value, d the mean absolute change over the window, and r each of REACHES. Training counts the midpoint
    among the candidates. Testing uses it only when there is no other.
    """
    values, partition = model.context.values, model.partition
    window = min(window, model.params.order, model.context.depth)
    middle = midpoint(partition, interval)
    if window <= 1:
        return middle
    travel = 0.0
    for age in range(window - 1):
        travel += abs(values[age] - values[age + 1])
    total, count = (middle, 1) if training else (0.0, 0)
    for reach in REACHES:
        for sign in (1, -1):
            candidate = values[0] + sign * reach * travel / (window - 1)
            if partition.knots[interval] <= candidate <= partition.knots[interval + 1]:
                total, count = total + candidate, count + 1
    return total / count if count else middle


@inner
def learn(model: Record, value: float) -> None:
    """Algorithm 1: of two neighbouring windows, move toward the one that was nearer (eq. 7)."""
    rules, interval = model.rules, interval_of(model.partition, value, False)
    small = by_window(model, rules.flag + 1, interval, True)
    large = by_window(model, rules.flag + 2, interval, True)
    small_wins = abs(small - value) <= abs(large - value)
    rules.fit, rules.previous_flag = small if small_wins else large, rules.flag
    rules.flag = max(rules.flag - 1, 0) if small_wins else min(rules.flag + 1, model.params.order - 1)


@inner
def predict(model: Record) -> float:
    """Rules 1-3 choose two windows, and rules 4-6 combine their forecasts."""
    flag, widening = model.rules.flag + 1, model.rules.flag >= model.rules.previous_flag
    values, interval = model.context.values, patterns.set_at(model.context, 0)
    first = by_window(model, flag, interval, False)
    second = by_window(model, flag + 1 if widening or flag == 1 else flag - 1, interval, False)
    rising = model.context.depth < 2 or values[0] >= values[1]
    if widening and rising:
        return max(first, second) + patterns.distance_outside(model)
    if not widening and not rising:
        return min(first, second) + patterns.distance_outside(model)
    return (first + second) / 2 + patterns.distance_outside(model)


def describe(state: Record) -> Explanation:
    window = state["model"]["rules"]["flag"] + 1
    return describe_pattern(state["model"], [], f"It keeps no rules: the window of {window} and its neighbour compete.")
