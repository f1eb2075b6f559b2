"""Times. Inside the package a time is an integer: microseconds since 1970 in UTC."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from itertools import repeat
from operator import floordiv, sub
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from stream_fts.errors import UsageError
from stream_fts.jit import Ints, inner
from stream_fts.limits import DEFAULT_TIMEZONE, FIRST_YEAR, LAST_YEAR

SECOND = 1_000_000
MINUTE, QUARTER_HOUR, DAY = 60 * SECOND, 900 * SECOND, 86_400 * SECOND
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NUMPY_MICROS = np.dtype("datetime64[us]")
EARLIEST = (datetime(FIRST_YEAR, 1, 1, tzinfo=UTC) - EPOCH) // _MICROSECOND
LATEST = (datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC) - EPOCH) // _MICROSECOND - 1
NO_TIME = np.iinfo(np.int64).min

EPOCH_UNITS = ((10**11, 10**9), (10**14, 10**6), (10**17, 10**3), (10**20, 1))
"""An epoch number below the first figure counts units of this many nanoseconds."""
_AS_FORM = bytes.maketrans(b"123456789 ", b"000000000T")
_STEADY_SPAN = timedelta(days=3)
"""A weekend fits in it, and no zone has changed its clocks and changed them back so soon."""

BREAK_SECONDS, BREAK_RATIO = 1800.0, 20.0
"""A session break is a gap of over both this time and this many usual gaps. So a weekend between daily bars is none."""
DAILY_GAP_SECONDS = 12 * 3600
"""A series whose usual gap is longer is one of daily bars."""


@inner
def longest_gap(usual_gap: float) -> float:
    """The longest gap that is no session break. Both are in seconds."""
    return max(BREAK_SECONDS, BREAK_RATIO * usual_gap)


DAY_PARTS = 4
"""Openings and closures are told apart by the quarter of the day, so that an afternoon's is not taken for a night's."""


@inner
def part_of_day(ts: int) -> int:
    return ts % DAY // (DAY // DAY_PARTS)


def find_zone(name: str) -> tzinfo:
    """The zone of a name such as Asia/Taipei, or of an offset such as UTC+8 or -05:30."""
    if match := re.fullmatch(r"(?i)(?:utc|gmt)?\s*([-+])\s*(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip()):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UsageError(f"unknown time zone {name!r}: use a name such as Asia/Taipei, or UTC+8") from None


TAIPEI = find_zone(DEFAULT_TIMEZONE)


def wall_micros(ts: Ints, zone: str) -> Ints:
    """The times that a clock in UTC would need to show the zone's. An offset holds for whole quarters of an hour."""
    quarters, tzinfo = ts // QUARTER_HOUR, find_zone(zone)
    firsts = np.flatnonzero(np.diff(quarters, prepend=-(2**62)))
    distinct, index = np.unique(quarters[firsts], return_inverse=True)
    times = (to_datetime(quarter * QUARTER_HOUR).astimezone(tzinfo) for quarter in distinct.tolist())
    offsets = np.array([(time.utcoffset() or timedelta()) // _MICROSECOND for time in times], np.int64)
    return ts + np.repeat(offsets[index], np.diff(firsts, append=len(ts)))


def to_micros(ts: object, zone: tzinfo) -> int:
    """Read ISO 8601 text, a datetime, or an epoch number whose unit is told by its size. numpy's are in UTC."""
    if isinstance(ts, str):
        ts = int(ts) if len(ts) > 8 and ts.isdecimal() else datetime.fromisoformat(ts)
    elif isinstance(ts, np.generic) and ts.dtype.kind not in "Mm":
        ts = ts.item()
    if isinstance(ts, datetime):
        since = (ts if ts.tzinfo else ts.replace(tzinfo=zone)) - EPOCH
        micros = since.days * DAY + since.seconds * SECOND + since.microseconds
    elif isinstance(ts, (int, float)) and not isinstance(ts, bool):
        nanos = _nanos_in_unit(ts)
        micros = int(ts) * nanos // 1000 if ts == int(ts) else round(ts * (nanos / 1000))
    elif isinstance(ts, np.datetime64):
        # A coarser unit can overflow microseconds. Its `item` is a date only within the years 1 to 9999.
        fits = isinstance(ts.item(), date) or not np.can_cast(ts.dtype, _NUMPY_MICROS)
        micros = int(ts.astype(_NUMPY_MICROS).astype(np.int64)) if fits else NO_TIME
    else:
        raise ValueError("a time is ISO 8601 text or an epoch number")
    if not EARLIEST <= micros <= LATEST:
        raise ValueError(f"a time lies in the years {FIRST_YEAR} to {LAST_YEAR}")
    return micros


def all_to_micros(stamps: Sequence[Any], zone: tzinfo) -> Ints:
    """`to_micros` for each, with NO_TIME for one that it refuses. Stamps of one usual kind are read together."""
    with suppress(TypeError, ValueError, OverflowError, IndexError):
        micros = _texts_to_micros(stamps, zone) if isinstance(stamps[0], str) else _integers_to_micros(stamps)
        if micros.min() >= EARLIEST and micros.max() <= LATEST:
            return micros
    micros = np.full(len(stamps), NO_TIME)
    for row, stamp in enumerate(stamps):
        with suppress(ValueError):
            micros[row] = to_micros(stamp, zone)
    return micros


def _texts_to_micros(stamps: Sequence[str], zone: tzinfo) -> Ints:
    if _are_wall_times(stamps):
        return _wall_times_to_micros(stamps, zone)
    if any(map(str.isdecimal, stamps)):
        raise ValueError("an epoch may look like a date")
    since = map(sub, map(datetime.fromisoformat, stamps), repeat(EPOCH))  # It refuses a time without a zone.
    return np.fromiter(map(floordiv, since, repeat(_MICROSECOND)), np.int64, len(stamps))


def _are_wall_times(stamps: Sequence[str]) -> bool:
    """Whether all are like 2025-01-06T09:00:00, with 0, 3 or 6 decimals. numpy reads those just as Python does."""
    forms = "\n".join([*stamps, ""]).encode().translate(_AS_FORM)
    return forms.replace(b".000000\n", b"\n").replace(b".000\n", b"\n") == b"0000-00-00T00:00:00\n" * len(stamps)


def _wall_times_to_micros(stamps: Sequence[str], zone: tzinfo) -> Ints:
    wall = np.array(stamps, "datetime64[us]").view(np.int64)
    first, last = (datetime.fromisoformat(stamps[int(row)]) for row in (wall.argmin(), wall.argmax()))
    if last - first > _STEADY_SPAN or zone.utcoffset(first) != zone.utcoffset(last):
        raise ValueError("the zone's clocks may have changed between them")
    return wall - (zone.utcoffset(first) or timedelta()) // _MICROSECOND


def _integers_to_micros(stamps: Sequence[int]) -> Ints:
    if set(map(type, stamps)) != {int}:
        raise TypeError("not all are integers")
    epochs = np.array(stamps, np.int64)
    nanos = _nanos_in_unit(int(epochs.min()))
    if epochs.min() < 0 or nanos != _nanos_in_unit(int(epochs.max())):
        raise ValueError("not all have one unit")
    return epochs * (nanos // 1000) if nanos > 1 else epochs // 1000


def _nanos_in_unit(epoch: float) -> int:
    for below, nanos in EPOCH_UNITS:
        if abs(epoch) < below:
            return nanos
    raise ValueError("not an epoch in s, ms, us or ns")


def to_datetime(micros: int) -> datetime:
    return EPOCH + _MICROSECOND * micros
