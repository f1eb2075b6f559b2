"""The two-sided Page-Hinkley test. It agrees with `river.drift.PageHinkley`, and its state is a record."""

from stream_fts.jit import Record, inner, layout

MIN_INSTANCES = 30
DELTA = 0.05
THRESHOLD = 10.0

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
