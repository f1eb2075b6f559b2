"""One feature's fuzzy sets and time-variant groups.

A signal may have any unit and any skew, so the sets do not lie on its values x but on a score that follows its rank r:

    r = 1/2 + (3 s - s^3) / 4,   s from -1 to 1

That is close to a normal score, so the tails are resolved as finely as the middle. Between two stored quantiles, s is
linear in x. Any monotone change of a feature thus leaves its rules nearly as they were.
"""

import numpy as np
from numpy.typing import NDArray

from stream_fts.fuzzy.rules import OUTCOME_SUMS, Estimate, add_outcome, interpolate, shrunk_estimate
from stream_fts.fuzzy.sets import PARTITION, triangles_of
from stream_fts.jit import Floats, Record, Records, inner, kernel, layout

SETS = 9
"""Enough for four on each side of a feature that is folded around its middle."""
QUANTILES = 33
SCALE = layout(size="<i8", values=("<f8", QUANTILES), scores=("<f8", QUANTILES))
"""Ascending quantiles of a feature, each with its score from -1 to 1."""

RULES = layout(
    scale=SCALE,
    partition=PARTITION,  # triangles on the scores; its size is 0 until the first fit
    general=OUTCOME_SUMS,
    groups=(OUTCOME_SUMS, SETS + 1),
    # The same with each change signed by the move before it, for a feature that tells a continuation from a reversal.
    general_mirrored=OUTCOME_SUMS,
    mirrored=(OUTCOME_SUMS, SETS + 1),
)
"""What a fit rebuilds from nothing. Changes are in scales."""

MAX_VALUE = 1e300
"""Values are clipped to this, so that their differences are finite."""


def scale_of(values: Floats) -> Records:
    """One SCALE record for these finite values. Equal quantiles become one, with the mean of their scores."""
    scores = np.linspace(-1, 1, QUANTILES)
    ranks = 0.5 + (3 * scores - scores * scores * scores) / 4
    quantiles = np.sort(values)[np.rint(ranks * (len(values) - 1)).astype(int)]
    distinct, firsts, counts = np.unique(quantiles, return_index=True, return_counts=True)
    scale, size = np.zeros(1, SCALE), len(distinct)
    scale["size"], scale["values"][0, :size] = size, distinct
    scale["scores"][0, :size] = (scores[firsts] + scores[firsts + counts - 1]) / 2
    return scale


@inner
def score_of(scale: Record, value: float) -> float:
    above = 0
    for i in range(scale.size):
        above += value >= scale.values[i]
    below = max(0, above - 1)
    score: float = scale.scores[below]
    if 0 < above < scale.size:
        share = (value - scale.values[below]) / (scale.values[above] - scale.values[below])
        score += share * (scale.scores[above] - score)
    return score


@kernel
def write_scores(scales: Records, values: Floats, scores: Floats) -> None:
    for i in range(len(values)):
        scores[i] = score_of(scales[0], values[i])


@inner
def grades_of(rules: Record, score: float) -> tuple[int, float]:
    """The lower of the two sets that a score belongs to, and its grade in the upper."""
    return triangles_of(rules.partition, max(score, rules.partition.knots[0]))


@inner
def learn(rules: Record, score: float, side: float, change: float) -> None:
    """Add the change that followed a value to the groups of its two sets, weighted by its grades."""
    lower, grade = grades_of(rules, score)
    add_outcome(rules.general, change, 1.0)
    add_outcome(rules.general_mirrored, change * side, 1.0)
    for index, weight in ((lower, 1 - grade), (lower + 1, grade)):
        add_outcome(rules.groups[index], change, weight)
        add_outcome(rules.mirrored[index], change * side, weight)


@inner
def estimate(groups: Records, overall: Record, lower: int, grade: float) -> Estimate:
    """How far the change, and the chances of a rise and of a fall, lie from their usual values after such a value."""
    general = shrunk_estimate(overall, (0.0, 0.0, 0.0))
    own = interpolate(shrunk_estimate(groups[lower], general), shrunk_estimate(groups[lower + 1], general), grade)
    return own[0] - general[0], own[1] - general[1], own[2] - general[2]


@kernel
def replay(
    candidates: Records, scores: Floats, sides: NDArray[np.int8], changes: Floats, scored_from: int, errors: Floats
) -> None:
    """Teach each blank RULES record the samples, and sum its squared one-step errors from `scored_from` on."""
    for number in range(len(candidates)):
        rules, errors[number] = candidates[number], 0.0
        for i in range(len(scores)):
            if i >= scored_from:
                lower, grade = grades_of(rules, scores[i])
                error = changes[i] - estimate(rules.groups, rules.general, lower, grade)[0]
                error -= sides[i] * estimate(rules.mirrored, rules.general_mirrored, lower, grade)[0]
                errors[number] += error * error
            learn(rules, scores[i], sides[i], changes[i])
