"""Shrinking a predicted move m by a factor in [0, 1], as far as past outcomes y justify.

The factor is the slope of y on m, with the positive-part correction of James and Stein (1961):

    factor = (S_my / S_mm) (1 - c / t^2),   t^2 = S_my^2 / S_(my)^2

S is a sum with forgetting, and t is the slope's t statistic. Where nothing is learnable the factor is 0.
"""

from stream_fts.jit import Record, inner, layout

FORGETTING = 0.0005
"""A memory of 2,000 samples, which a slope of a few percent of the variance needs to stand out."""
CORRECTION = 0.75
"""c above. The factor stays 0 until the slope is sqrt(c) standard errors above none."""

SHRINKAGE = layout(sum_my="<f8", sum_mm="<f8", sum_my_squared="<f8")


@inner
def update_shrinkage(sums: Record, predicted: float, outcome: float) -> None:
    """Add a sample. Moves are in units of price, since a few large ones decide a thin contract's error."""
    # Sums that have decayed to nearly nothing are flushed before they turn subnormal.
    keep = 1 - FORGETTING if sums.sum_mm > 1e-140 else 0.0
    product = predicted * outcome
    sums.sum_my = sums.sum_my * keep + product
    sums.sum_mm = sums.sum_mm * keep + predicted * predicted
    sums.sum_my_squared = (
        sums.sum_my_squared * keep * keep if sums.sum_my_squared > 1e-280 else 0.0
    ) + product * product


@inner
def shrinkage_factor(sums: Record) -> float:
    if not (sums.sum_my > 0 and sums.sum_mm > 0):
        return 0.0
    slope: float = (sums.sum_my - CORRECTION * sums.sum_my_squared / sums.sum_my) / sums.sum_mm
    return max(0.0, min(1.0, slope))


@inner
def reset_shrinkage(sums: Record) -> None:
    sums.sum_my = sums.sum_mm = sums.sum_my_squared = 0.0
