"""Market time for the pages: the zone's wall clock in milliseconds, and the hours in which nothing traded."""

from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream_fts.times import MINUTE, find_zone, longest_gap, to_datetime

MOST_FOLDS = 200
"""How many pauses a chart cuts out of its time axis."""


def minutes_of(ts: NDArray[np.int64]) -> NDArray[np.int64]:
    """The minutes that have a tick, in order."""
    minutes = ts // MINUTE
    return np.unique(minutes[np.flatnonzero(np.diff(minutes, prepend=-(2**62)))])


def wall_micros(ts: NDArray[np.int64], zone: str) -> NDArray[np.int64]:
    """The times that a clock in UTC would need to show the zone's. An offset holds for whole quarters of an hour."""
    quarters, tzinfo = ts // (15 * MINUTE), find_zone(zone)
    firsts = np.flatnonzero(np.diff(quarters, prepend=-(2**62)))
    distinct, index = np.unique(quarters[firsts], return_inverse=True)
    times = (to_datetime(quarter * 15 * MINUTE).astimezone(tzinfo) for quarter in distinct.tolist())
    offsets = np.array([(time.utcoffset() or timedelta()) // timedelta(microseconds=1) for time in times], np.int64)
    return ts + np.repeat(offsets[index], np.diff(firsts, append=len(ts)))


def wall(ts: ArrayLike, zone: str) -> list[float]:
    """`wall_micros` in milliseconds."""
    milliseconds: list[float] = (wall_micros(np.asarray(ts, np.int64), zone) / 1000).tolist()
    return milliseconds


def closed(minutes: NDArray[np.int64], zone: str) -> list[tuple[float, float]]:
    """The longest pauses of the whole market, by the rule of a session break."""
    if not len(gaps := 60 * np.diff(minutes)):
        return []
    pauses = np.flatnonzero(gaps > longest_gap(float(np.median(gaps))))
    pauses = np.sort(pauses[np.argsort(-gaps[pauses], kind="stable")[:MOST_FOLDS]])
    starts, ends = wall((minutes[pauses] + 1) * MINUTE, zone), wall(minutes[pauses + 1] * MINUTE, zone)
    return list(zip(starts, ends, strict=True))
