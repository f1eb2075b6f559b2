"""The prediction interval of every model's forecast: `lower` and `upper` are the forecast -/+ a half width.

    half width = k * (the mean of three EWMAs of the absolute error)

The EWMAs follow the volatility. The multiplier k is adaptive conformal (see `stats.conformal`), which brings the
share of hits to `--coverage`. The error is that of the winsorised change, and a session break, a bad print
or a lock (see `stats.price_grid`) updates nothing. A mark's interval is in `marks.mark`.
"""

from stream_fts.jit import Record, inner
from stream_fts.stats.conformal import coverage_error, first_multiplier, update_multiplier
from stream_fts.stats.ewma import ewma
from stream_fts.stats.price_grid import least_half_width, recovered

ERROR_RATES = (0.1, 0.03, 0.003)
"""Memories of about 10, 33 and 333 trades, since volatility clusters on several time scales (Corsi 2009)."""
FIRST_MULTIPLIER = 2.0
"""About right for 90% of normal errors: 1.64 standard deviations are 2.06 mean absolute errors."""
MULTIPLIER_RATE = 0.01
"""A miss widens the interval by under 1%. The first 100 samples learn faster, at 1 / n."""
MULTIPLIER_BOUNDS = (0.01, 100.0)
"""So that it can come back after a long run of hits, as on a price that has not moved, or of misses."""


@inner
def _learn(outlook: Record, change: float, coverage: float) -> None:
    outlook.samples += 1
    error, mean_rate = abs(change - outlook.move), 1 / outlook.samples
    if outlook.samples == 1:
        outlook.multiplier = FIRST_MULTIPLIER * first_multiplier(coverage) / first_multiplier(0.9)
    else:
        missed, rate = error > outlook.half_width, max(mean_rate, MULTIPLIER_RATE)
        outlook.multiplier = update_multiplier(
            outlook.multiplier, coverage_error(missed, coverage), rate, MULTIPLIER_BOUNDS
        )
    for i in range(len(ERROR_RATES)):
        outlook.mean_errors[i] = ewma(outlook.mean_errors[i], error, max(mean_rate, ERROR_RATES[i]))


@inner
def update_interval(outlook: Record, tape: Record, coverage: float) -> None:
    """Learn from the trade that followed the last forecast, and set the half width of the next."""
    is_converted = not outlook.samples and has_interval(outlook)
    if tape.learnable and not tape.grid.is_locked and not (is_converted and tape.change == 0):
        _learn(outlook, tape.change, coverage)
    if outlook.samples:
        total = 0.0
        for i in range(len(ERROR_RATES)):
            total += outlook.mean_errors[i]
        outlook.half_width = recovered(tape.grid, outlook, outlook.multiplier * total / len(ERROR_RATES))


@inner
def write_interval(outlook: Record, tape: Record, forecast: Record, coverage: float) -> None:
    """Put the interval around a FORECAST whose move is the outlook's."""
    outlook.half_width = max(outlook.half_width, least_half_width(tape.grid, outlook.move, coverage))
    forecast.lower, forecast.upper = forecast.forecast - outlook.half_width, forecast.forecast + outlook.half_width


@inner
def rescale_interval(outlook: Record, ratio: float) -> None:
    """Convert the width after a split. It stands until the price moves, and then the interval is learned anew."""
    outlook.half_width, outlook.samples = outlook.half_width * ratio, 0


@inner
def has_interval(outlook: Record) -> bool:
    return bool(outlook.samples > 0 or outlook.half_width > 0)
