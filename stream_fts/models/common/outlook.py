"""The outlook of every model: the expected move to the next trade, its interval, its odds, and later steps.

`lower` and `upper` are the forecast -/+ a half width:

    half width = k * (the mean of three EWMAs of the absolute error)

The EWMAs follow the volatility. The multiplier k is adaptive conformal (see `stats.bands`), which brings the
share of hits to `--coverage`. The error is that of the winsorised change, and a session break, a bad print
or a lock (see `stats.bands`) updates nothing. A mark's interval is in `marks.mark`.
"""

from stream_fts.jit import Floats, Record, inner, layout
from stream_fts.stats.bands import coverage_error, first_multiplier, least_half_width, recovered, update_multiplier
from stream_fts.stats.ewma import clamp, ewma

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


DIRECTION_MEMORY, DIRECTION_RATE = 1000.0, 0.001
"""The counts of directions have a memory of 1,000 trades, which is enough for a probability to within 2 points."""
PERSISTENCE_RATE = 0.0005
"""Slow, because the autocorrelation of forecasts is a property of the contract and not of the moment."""
MAX_PERSISTENCE = 0.95
"""Below 1, so that later steps always fade."""

OUTLOOK = layout(
    move="<f8",
    p_up="<f8",
    p_down="<f8",
    # The prediction interval.
    half_width="<f8",
    samples="<i8",
    mean_errors=("<f8", len(ERROR_RATES)),
    multiplier="<f8",
    width_before_run="<f8",
    # The autocorrelation of the expected moves, in scales.
    previous_move="<f8",
    lagged_product="<f8",
    mean_square="<f8",
    # For forecasts of down, flat and up: counts of the changes that followed, in the same order.
    directions=("<f8", (3, 3)),
)
"""The state behind each forecast. `common.step` turns it into the FORECAST that comes out."""


@inner
def _direction(value: float) -> int:
    return 1 + (value > 0) - (value < 0)


@inner
def set_move(outlook: Record, move: float, change: float, learnable: bool) -> None:
    """Count the `change` that followed the last move, and set the new one.

    Its probabilities come from what has followed forecasts in its direction: (count + 1) / (total + 3), by Laplace's
    rule.
    """
    if learnable:
        counts = outlook.directions[_direction(outlook.move)]
        for i in range(3):
            counts[i] = ewma(counts[i], DIRECTION_MEMORY * (i == _direction(change)), DIRECTION_RATE)
    counts = outlook.directions[_direction(move)]
    total = counts[0] + counts[1] + counts[2] + 3
    outlook.move, outlook.p_down, outlook.p_up = move, (counts[0] + 1) / total, (counts[2] + 1) / total


@inner
def update_persistence(outlook: Record, move_scale: float) -> None:
    """Regress each expected move on the one before it: phi = E[m_t m_(t-1)] / E[m_t^2]."""
    move = outlook.move / move_scale
    outlook.lagged_product = ewma(outlook.lagged_product, move * outlook.previous_move, PERSISTENCE_RATE)
    outlook.mean_square = ewma(outlook.mean_square, move * move, PERSISTENCE_RATE)
    outlook.previous_move = move


@inner
def damped_path(outlook: Record, price: float, path: Floats) -> None:
    """Step h is price + m (1 + phi + ... + phi^(h-1)): a damped trend (Gardner and McKenzie 1985)."""
    persistence = (
        clamp(outlook.lagged_product / outlook.mean_square, MAX_PERSISTENCE) if outlook.mean_square > 0 else 0.0
    )
    move = outlook.move
    for step in range(len(path)):
        price += move
        path[step] = price
        move *= persistence
