"""Time zones: those written beside a time, and turning wall time into UTC."""

import re
from contextlib import suppress
from datetime import timedelta

import polars as pl

from stream_fts.errors import DataError, UsageError
from stream_fts.times import DAY, QUARTER_HOUR, SECOND, find_zone

_WRITTEN = r"(?:\s+|\[)([A-Z][A-Za-z]+/[A-Za-z_/+\-\d]+|[A-Z]{1,4}T|Japan|Hongkong|Singapore)\]?\s*$"
_HOURS = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "GMT": 0, "CET": 1, "CEST": 2}
_HOURS |= {"JST": 9, "KST": 9, "HKT": 8, "SGT": 8}
"""The abbreviations that mean one thing. CST is Taipei's and Chicago's, and ET moves with the season."""


def zone_of(name: str) -> str:
    """The zone that a file names, as `localize` takes it."""
    if name in _HOURS:
        return f"UTC{_HOURS[name]:+}"
    if not name.isupper() or "/" in name:
        with suppress(UsageError):
            find_zone(name)
            return name
    raise DataError(f"its times are in {name}: name that zone with --timezone")


def split_zones(stamps: pl.Series) -> tuple[pl.Series, pl.Series | None]:
    """The stamps without the zone's name that ends them, and those names, if they have any."""
    if not any(re.search(r"\d.*" + _WRITTEN, cell) for cell in stamps.head(20).drop_nulls()):
        return stamps, None
    return stamps.str.replace(_WRITTEN, ""), stamps.str.extract(_WRITTEN)


def _both_readings(wall: pl.Series, zone: str) -> tuple[pl.Series, pl.Series]:
    times = wall.clip(-(2**57), 2**57).cast(pl.Datetime("us")).dt
    earliest = times.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    latest = times.replace_time_zone(zone, ambiguous="latest", non_existent="null")
    return earliest.cast(pl.Int64), latest.cast(pl.Int64)


def localize(wall: pl.Series, zone: str) -> pl.Series:
    """Where clocks go back an hour, a time is of the second pass once the series has been later than it."""
    if (fixed := find_zone(zone).utcoffset(None)) is not None:
        return wall - fixed // timedelta(microseconds=1)
    # Clocks change on a quarter hour, so a file that has one offset at all of these has it throughout.
    quarters = wall // QUARTER_HOUR
    marks = quarters.filter(quarters.ne_missing(quarters.shift())).drop_nulls() * QUARTER_HOUR
    offsets = pl.concat([marks - reading for reading in _both_readings(marks, zone)]).unique()
    if len(offsets) == 1 and offsets[0] is not None:
        return wall - int(offsets[0])
    if wall.diff().sign().sum() < 0:
        return localize(wall.reverse(), zone).reverse()  # The newest row is first.
    first, second = _both_readings(wall, zone)
    repeated = pl.col("first") != pl.col("second")
    turned = ((pl.col("first").diff() < 0).fill_null(False).cum_max()).over(repeated.rle_id())
    chosen = pl.when(repeated & turned).then("second").otherwise("first")
    ts = pl.DataFrame({"first": first, "second": second}).select(chosen).to_series()
    # Where clocks went forward at midnight, as in Taipei until 1979, that day began at 01:00.
    return ts.fill_null(_both_readings(wall.set(wall % DAY != 0, None) + 3600 * SECOND, zone)[0])
