"""What has followed a rule's antecedent, and estimates that are shrunk toward a more general rule.

Changes are signed by the last move: a positive one continues it, and a negative one reverses it.
"""

from typing import TypeAlias

from stream_fts.jit import Record, inner, layout

FORGETTING = 0.001
"""A memory of 1,000 samples, which makes a rule time-variant."""
PRIOR_SAMPLES = 20.0
"""A rule needs this many samples to count as much as the more general rule above it."""

OUTCOME_SUMS = layout(samples="<f8", change="<f8", continuations="<f8", reversals="<f8")
"""Sums with forgetting: of the membership grades, and of those times the change and times each direction."""

Estimate: TypeAlias = tuple[float, float, float]
"""The expected change, and the probabilities of a continuation and of a reversal."""


@inner
def add_outcome(outcomes: Record, change: float, grade: float) -> None:
    """Each sum S becomes S (1 - FORGETTING g) + g x, where g is how strongly the rule fired."""
    keep = 1 - FORGETTING * grade
    outcomes.samples = outcomes.samples * keep + grade
    outcomes.change = outcomes.change * keep + grade * change
    outcomes.continuations = outcomes.continuations * keep + grade * (change > 0)
    outcomes.reversals = outcomes.reversals * keep + grade * (change < 0)


@inner
def shrunk_estimate(outcomes: Record, general: Estimate) -> Estimate:
    """(S + k general) / (samples + k) with k = PRIOR_SAMPLES: the m-estimate (Cestnik 1990)."""
    share = 1 / (outcomes.samples + PRIOR_SAMPLES)
    return (
        (outcomes.change + PRIOR_SAMPLES * general[0]) * share,
        (outcomes.continuations + PRIOR_SAMPLES * general[1]) * share,
        (outcomes.reversals + PRIOR_SAMPLES * general[2]) * share,
    )


@inner
def interpolate(low: Estimate, high: Estimate, grade: float) -> Estimate:
    """Defuzzify two neighbouring rules: (1 - grade) low + grade high."""
    return (
        low[0] + grade * (high[0] - low[0]),
        low[1] + grade * (high[1] - low[1]),
        low[2] + grade * (high[2] - low[2]),
    )
