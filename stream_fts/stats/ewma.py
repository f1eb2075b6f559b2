"""The exponentially weighted moving average (EWMA), and two small helpers that go with it."""

from stream_fts.jit import inner

FLUSH_BELOW = 1e-200
"""A mean that decays below this becomes zero, because arithmetic on subnormal numbers is slow."""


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
