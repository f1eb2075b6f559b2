"""The test of Diebold and Mariano (1995): could the difference between two forecasters' losses be luck?

With d the loss differences, the statistic is mean(d) / sqrt(V / n). V is the long-run variance of d by Newey and
West (1987), from autocovariances g:

    V = g_0 + 2 sum over 0 < k < L of (1 - k / L) g_k
"""

import math

import numpy as np

from stream_fts.jit import Floats, inner

LAGS = 32
"""The autocovariances that are kept, which covers the usual bandwidth up to a million samples."""
MIN_SAMPLES = 30
"""With fewer, the normal approximation means little."""


@inner
def add_difference(sums: Floats, difference: float) -> None:
    """Row 0 of `sums` has the latest differences, newest first, and row 1 the sums of d_t d_(t-k).

    Summing and shifting are separate loops, which is faster than one that does both.
    """
    latest, products = sums[0], sums[1]
    products[0] += difference * difference
    for lag in range(len(latest) - 1):
        products[lag + 1] += difference * latest[lag]
    for lag in range(len(latest) - 1, 0, -1):
        latest[lag] = latest[lag - 1]
    latest[0] = difference


def diebold_mariano(sums: Floats, total: float, count: int, step: int) -> tuple[float, float] | tuple[None, None]:
    """The statistic and its two-sided p-value, for `count` differences that add up to `total`.

    L is the usual bandwidth 4 (n / 100)^(2/9), plus the overlap of forecasts that look `step` ticks ahead.
    """
    if count < MIN_SAMPLES:
        return None, None
    products, mean = sums[1], total / count
    lags = np.arange(min(len(products), count, step + int(4 * (count / 100) ** (2 / 9))))
    covariances = (products[lags] - (count - lags) * mean * mean) / count
    variance = float(2 * ((1 - lags / len(lags)) * covariances).sum() - covariances[0])
    if not variance > 0:
        return None, None
    statistic = mean / math.sqrt(variance / count)
    return statistic, math.erfc(abs(statistic) / math.sqrt(2))
