"""The exponentially weighted moving average (EWMA), and the scale of a series, which is a robust one.

A move is a change that is not zero, and the scale is the typical size of one.
"""

from stream_fts.jit import inner

FLUSH_BELOW = 1e-200
"""A mean that decays below this becomes zero, because arithmetic on subnormal numbers is slow."""
SCALING_MOVES = 3
"""The smallest of this many first moves starts the scale. One bad print makes two moves, so it cannot."""
SCALE_RATE = 1 / 64
"""Short enough to follow the volatility within a session."""
MAX_SCALES = 12.0
"""A change is winsorised at this many scales, so that one jump cannot bend a model."""


@inner
def ewma(mean: float, value: float, rate: float) -> float:
    """mean + rate (value - mean). The memory is about 1 / rate values.

    Callers pass rate = max(1 / n, r) for the n-th value, which gives the plain mean until n reaches 1 / r.
    """
    updated = mean + rate * (value - mean)
    return updated if abs(updated) > FLUSH_BELOW else 0.0


@inner
def clamp(value: float, limit: float) -> float:
    """The nearest number in [-limit, limit]."""
    return max(-limit, min(limit, value))


@inner
def relative_grade(value: float, usual: float) -> float:
    """value / (value + usual): a grade in [0, 1) that is 0.5 for a usual value, whatever the unit."""
    return value / (value + usual) if usual > 0 else 0.5


@inner
def update_scale(scale: float, change: float, moves: int) -> float:
    """The scale after the move number `moves`: an EWMA of min(|change|, MAX_SCALES * scale)."""
    if moves <= SCALING_MOVES:
        return min(scale, abs(change)) if moves > 1 else abs(change)
    return ewma(scale, min(abs(change), MAX_SCALES * scale), max(1 / (moves - SCALING_MOVES + 1), SCALE_RATE))
