"""Measures of accuracy, from running sums. Skill is 1 - RMSE / RMSE of the last price as a forecast.

The test of Diebold and Mariano (1995) asks whether the difference between two forecasters' losses could be luck.

With d the loss differences, the statistic is mean(d) / sqrt(V / n). V is the long-run variance of d by Newey and
West (1987), from autocovariances g:

    V = g_0 + 2 sum over 0 < k < L of (1 - k / L) g_k
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from stream_fts.jit import Floats, Record, inner, layout

NO_INTERVAL = -1
"""In place of whether an interval covered."""
TOTALS = layout(
    scored="<f8",
    squared_error="<f8",
    squared_move="<f8",
    absolute_error="<f8",
    relative_error="<f8",
    relatives="<f8",
    covered="<f8",
    intervals="<f8",
    hits="<f8",
    calls="<f8",
)
"""Sums only, so totals add up field by field. A call is a forecast of a move that met a move."""


@dataclass(frozen=True)
class Score:
    """How forecasts fared beside the last price.

    Skill, MAPE, coverage and hit rate are fractions. A figure that has no samples is None.
    """

    scored: int
    rmse: float | None
    mae: float | None
    mape: float | None
    last_price_rmse: float | None
    skill: float | None
    coverage: float | None
    hit_rate: float | None

    @classmethod
    def of(cls, totals: Record) -> Self:
        count, error, move, absolute, relative, relatives, covered, intervals, hits, calls = totals.item()
        return cls(
            scored=int(count),
            rmse=math.sqrt(error / count) if count else None,
            mae=absolute / count if count else None,
            mape=relative / relatives if relatives else None,
            last_price_rmse=math.sqrt(move / count) if count else None,
            skill=1 - math.sqrt(error) / math.sqrt(move) if move else None,
            coverage=covered / intervals if intervals else None,
            hit_rate=hits / calls if calls else None,
        )


@dataclass(frozen=True)
class Breaks:
    """The errors over session breaks, which are scored apart."""

    count: int
    rmse: float | None
    last_price_rmse: float | None

    @classmethod
    def of(cls, totals: Record) -> Self:
        score = Score.of(totals)
        return cls(score.scored, score.rmse, score.last_price_rmse)


@inner
def add_error(totals: Record, error: float, move: float, relative: float, covered: int) -> None:
    totals.scored += 1
    totals.squared_error += error * error
    totals.squared_move += move * move
    totals.absolute_error += abs(error)
    if relative >= 0:
        totals.relative_error += relative
        totals.relatives += 1
    totals.intervals += covered != NO_INTERVAL
    totals.covered += covered == 1
    if move != 0 and error != move:
        totals.calls += 1
        totals.hits += (move > 0) == (move > error)


@inner
def relative_error(error: float, price: float) -> float:
    """Negative where a price of zero leaves it undefined."""
    return abs(error / price) if abs(price) > 1e-15 else -1.0


LAGS = 32
"""The autocovariances that are kept, which covers the usual bandwidth up to a million samples."""
SIGNIFICANCE = 0.05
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
