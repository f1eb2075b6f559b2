"""Adaptive conformal inference (Gibbs and Candès 2021), applied to the multiplier of an interval's width.

The paper moves the quantile's level after each outcome. Here the same error moves the width itself, which needs no
stored scores. The multiplier is at rest only when the share of hits equals the target, whatever the distribution.
"""

import math

from stream_fts.jit import inner

FIRST_MULTIPLIER_GAIN = 1.1


@inner
def first_multiplier(coverage: float) -> float:
    """The half width over the mean absolute error: a rough fit for heavy-tailed errors, which gives 2.5 for 0.9."""
    return FIRST_MULTIPLIER_GAIN / math.sqrt(math.sqrt(1 - coverage)) * (2 * coverage - 0.5)


@inner
def coverage_error(missed: bool, coverage: float) -> float:
    """e = 1[missed] - (1 - coverage). Its mean is zero when the interval covers as it should."""
    return missed - (1 - coverage)


@inner
def update_multiplier(multiplier: float, error: float, rate: float, bounds: tuple[float, float]) -> float:
    """k (1 + rate e), kept within the bounds: wider after a miss, and narrower after a hit."""
    return max(bounds[0], min(bounds[1], multiplier * (1 + rate * error)))
