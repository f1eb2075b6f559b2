"""What is said about the next tick: the expected move, an interval around it, and its odds."""

from stream_fts.core.tape import clamp, toward
from stream_fts.jit import Floats, Record, inner, layout

SPREAD_RATES = (0.1, 0.03, 0.003)

OUTLOOK = layout(
    move="<f8",
    p_up="<f8",
    p_down="<f8",
    half_width="<f8",
    cases="<i8",
    spreads=("<f8", len(SPREAD_RATES)),
    stretch="<f8",
    previous_move="<f8",
    carry="<f8",
    power="<f8",
    directions=("<f8", (3, 3)),
)


@inner
def _direction(value: float) -> int:
    return 1 + (value > 0) - (value < 0)


@inner
def review(outlook: Record, change: float, coverage: float) -> None:
    """Learn from how the last outlook fared.

    The interval is the recent error, at three speeds, times a stretch that grows on each miss and shrinks on
    each hit. The stretch is at rest only when hits make up `coverage` of all cases, whatever the distribution.
    """
    outlook.cases += 1
    error, start = abs(change - outlook.move), 1 / outlook.cases
    if outlook.cases == 1:
        outlook.stretch = 2.0
    else:
        surprise = (error > outlook.half_width) - (1 - coverage)
        outlook.stretch = min(100.0, max(0.01, outlook.stretch * (1 + max(start, 0.01) * surprise)))
    spread = 0.0
    for i in range(len(SPREAD_RATES)):
        outlook.spreads[i] = toward(outlook.spreads[i], error, max(start, SPREAD_RATES[i]))
        spread += outlook.spreads[i]
    outlook.half_width = outlook.stretch * spread / len(SPREAD_RATES)


@inner
def state_move(outlook: Record, move: float, change: float, learnable: bool) -> None:
    """Set the move, with the odds of what has followed forecasts in that direction."""
    if learnable:
        counts = outlook.directions[_direction(outlook.move)]
        for i in range(3):
            counts[i] = toward(counts[i], 1000.0 * (i == _direction(change)), 0.001)
    counts = outlook.directions[_direction(move)]
    total = counts[0] + counts[1] + counts[2] + 3
    outlook.move, outlook.p_down, outlook.p_up = move, (counts[0] + 1) / total, (counts[2] + 1) / total


@inner
def track_persistence(outlook: Record, unit: float) -> None:
    """Regress each expected move on the one before it."""
    move = outlook.move / unit
    outlook.carry = toward(outlook.carry, move * outlook.previous_move, 0.0005)
    outlook.power = toward(outlook.power, move * move, 0.0005)
    outlook.previous_move = move


@inner
def fade(outlook: Record, price: float, path: Floats) -> None:
    """Later steps: the move after next is expected to be what the next forecast is expected to be."""
    persistence = clamp(outlook.carry / outlook.power, 0.95) if outlook.power > 0 else 0.0
    move = outlook.move
    for step in range(len(path)):
        price += move
        path[step] = price
        move *= persistence
