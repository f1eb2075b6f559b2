"""What followed a rule's antecedent, with forgetting, and estimates shrunk toward a more general rule."""

from typing import TypeAlias

from stream_fts.jit import Record, inner, layout

FORGETTING = 0.001
PRIOR = 20.0
"""A rule needs this many cases to count as much as the more general rule above it."""

OUTCOMES = layout(cases="<f8", change="<f8", onward="<f8", back="<f8")
"""Sums over cases. Changes are signed by the last move: positive goes on, negative turns back."""

Estimate: TypeAlias = tuple[float, float, float]
"""The expected change, and the odds of going on and of turning back."""


@inner
def add_case(outcomes: Record, change: float, grade: float) -> None:
    keep = 1 - FORGETTING * grade
    outcomes.cases = outcomes.cases * keep + grade
    outcomes.change = outcomes.change * keep + grade * change
    outcomes.onward = outcomes.onward * keep + grade * (change > 0)
    outcomes.back = outcomes.back * keep + grade * (change < 0)


@inner
def shrink(outcomes: Record, general: Estimate) -> Estimate:
    share = 1 / (outcomes.cases + PRIOR)
    return (
        (outcomes.change + PRIOR * general[0]) * share,
        (outcomes.onward + PRIOR * general[1]) * share,
        (outcomes.back + PRIOR * general[2]) * share,
    )


@inner
def between(low: Estimate, high: Estimate, grade: float) -> Estimate:
    return (
        low[0] + grade * (high[0] - low[0]),
        low[1] + grade * (high[1] - low[1]),
        low[2] + grade * (high[2] - low[2]),
    )
