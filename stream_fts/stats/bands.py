"""What every band shares: a multiplier that holds its coverage, and what it must know of the price grid.

The multiplier is by adaptive conformal inference (Gibbs and Candès 2021). The paper moves the quantile's level after
each outcome. Here the same error moves the width itself, which needs no stored scores. The multiplier is at rest only
when the share of hits equals the target, whatever the distribution.

A *lock* is a long run at one price, as when a contract stays at its daily limit. While it lasts the errors are zero,
and a band that learned from them would shrink to nothing. So no band learns during a lock. The trades that it took to
tell a lock have narrowed it already, so for a while after one it is at least as wide as it was before the run.
"""

import math

import numpy as np

from stream_fts.jit import Record, inner, layout
from stream_fts.stats.ewma import ewma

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


LOCK_TRADES, LOCK_RUNS, RUN_RATE = (30, 100), 15, 0.01
"""A run is a lock at 15 times the usual length, within these bounds. With a coarse tick, runs of 50 are ordinary."""
RECOVERY_TRADES = 20
"""By then a band's short memory has filled again."""
LEAST_STRETCHED_COVERAGE = 0.8
"""Up to seven trades in ten may be at the likeliest price, so a band that always held it could not cover less."""
SINGLE_TICKS = 4
"""Until so many, or as many trades at one price, the smallest move of a thin contract may be many ticks."""
ROUNDING_MARGIN = 1.001
"""So that rounding cannot leave a price just outside a band that was stretched to hold it."""

PRICE_GRID = layout(
    tick_size="<f8",  # the smallest move so far, or 0
    single_ticks="<i8",  # the moves of about that size
    repeats="<i8",  # the trades in a row that have repeated the price
    usual_repeats="<f8",
    is_locked="?",
    recovering="<i8",  # the trades that are left of the recovery from a lock
)


@inner
def note_change(grid: Record, change: float) -> None:
    """Call it for each trade but the first, with the change as it came."""
    grid.recovering = RECOVERY_TRADES if grid.is_locked and change != 0 else max(0, grid.recovering - 1)
    if change == 0:
        grid.repeats += 1
    else:
        grid.usual_repeats, grid.repeats = ewma(grid.usual_repeats, min(grid.repeats, LOCK_TRADES[1]), RUN_RATE), 0
        grid.tick_size = min(grid.tick_size or abs(change), abs(change))
        grid.single_ticks += abs(change) < 1.5 * grid.tick_size
    grid.is_locked = grid.repeats >= max(LOCK_TRADES[0], min(LOCK_TRADES[1], LOCK_RUNS * (1 + grid.usual_repeats)))


@inner
def has_just_unlocked(grid: Record) -> bool:
    return bool(grid.recovering == RECOVERY_TRADES)


@inner
def recovered(grid: Record, band: Record, half_width: float) -> float:
    """The half width to use. Call it at each trade, since it also keeps the band's `width_before_run`."""
    if grid.recovering:
        return max(half_width, float(band.width_before_run or ROUNDING_MARGIN * grid.tick_size))
    if not grid.repeats:
        band.width_before_run = half_width
    return half_width


@inner
def least_half_width(grid: Record, move: float, coverage: float) -> float:
    """The least half width with which a band holds a tradable price: |move - the nearest whole tick|.

    A floor of a whole tick would be too much, since a contract with a coarse tick mostly stays where it is.
    """
    if coverage < LEAST_STRETCHED_COVERAGE or grid.single_ticks + grid.repeats < SINGLE_TICKS:
        return 0.0
    nearest = grid.tick_size * np.rint(move / grid.tick_size) if grid.tick_size else 0.0
    return float(ROUNDING_MARGIN * abs(move - nearest))


@inner
def forget_grid(grid: Record) -> None:
    """Forget the tick size and any lock, after a split."""
    grid.tick_size, grid.single_ticks, grid.repeats, grid.recovering, grid.is_locked = 0.0, 0, 0, 0, False
