"""The two-sided Page-Hinkley test for a shift in a mean (Page 1954; Hinkley 1971).

    rise = max(0, rise + (x - mean) - DELTA),   fall = max(0, fall - (x - mean) - DELTA)

There is drift when either passes THRESHOLD. A test holds this to `river.drift.PageHinkley`, whose state could not
be part of a snapshot.
"""

from stream_fts.jit import Record, inner, layout

MIN_INSTANCES = 30
"""river's default."""
DELTA = 0.05
"""For values from 0 to 1: a smaller shift of the mean is tolerated."""
THRESHOLD = 10.0
"""High enough that a burst of volatility passes, and only a lasting change counts."""

DETECTOR = layout(count="<i8", level="<f8", rise="<f8", fall="<f8")


@inner
def drifted(detector: Record, value: float) -> bool:
    """Take in a value from 0 to 1, and say whether their mean has shifted. If so, start afresh."""
    first = detector.count == 0
    detector.count += 1
    detector.level += (value - detector.level) / detector.count
    deviation = value - detector.level
    detector.rise = 0.0 if first else max(0.0, detector.rise + deviation - DELTA)
    detector.fall = 0.0 if first else max(0.0, detector.fall - deviation - DELTA)
    if detector.count < MIN_INSTANCES or max(detector.rise, detector.fall) <= THRESHOLD:
        return False
    detector.count, detector.level = 0, 0.0
    return True
