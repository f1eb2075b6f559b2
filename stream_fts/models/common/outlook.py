"""The outlook: the expected move to the next trade, the probability of each direction, and later steps."""

from stream_fts.jit import Floats, Record, inner, layout
from stream_fts.models.common.prediction_interval import ERROR_RATES
from stream_fts.stats.ewma import clamp, ewma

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
    # The prediction interval: see `prediction_interval`.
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
