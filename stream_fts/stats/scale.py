"""The scale of a series: a robust running mean of the size of its moves. A move is a change that is not zero."""

from stream_fts.jit import inner
from stream_fts.stats.ewma import ewma

SCALING_MOVES = 3
"""The smallest of this many first moves starts the scale. One bad print makes two moves, so it cannot."""
SCALE_RATE = 1 / 64
"""Short enough to follow the volatility within a session."""
MAX_SCALES = 12.0
"""A change is winsorised at this many scales, so that one jump cannot bend a model."""


@inner
def update_scale(scale: float, change: float, moves: int) -> float:
    """The scale after the move number `moves`: an EWMA of min(|change|, MAX_SCALES * scale)."""
    if moves <= SCALING_MOVES:
        return min(scale, abs(change)) if moves > 1 else abs(change)
    return ewma(scale, min(abs(change), MAX_SCALES * scale), max(1 / (moves - SCALING_MOVES + 1), SCALE_RATE))
