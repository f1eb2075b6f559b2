"""Night sessions that carry their session's date, and not the calendar's."""

import polars as pl

from stream_fts.sources.files.order import time_steps
from stream_fts.times import DAY, SECOND

_HOUR = 3600 * SECOND
EVENING, DAWN = 15 * _HOUR, 6 * _HOUR
_MONDAY = 4
"""Day 0, in 1970, was a Thursday."""


def redate(ticks: pl.DataFrame, offset: int, *, by_trading_day: bool) -> tuple[pl.DataFrame, list[str]]:
    """Move the rows of each date that runs from the evening back to the morning. `offset` is the zone's.

    A night that is listed before its date's day session began on the trading day before. One that is listed after it
    ran past midnight. With no day session to tell, `by_trading_day` decides.
    """
    wall = pl.col("ts") + offset
    rows = ticks.with_columns(day=wall // DAY, clock=wall % DAY, row=pl.int_range(pl.len()))
    clock, row = pl.col("clock"), pl.col("row")
    wraps = (
        (pl.col("day") == pl.col("day").shift())
        & (clock.shift() >= EVENING)
        & (clock < clock.shift() - 3 * _HOUR)
        & (clock < EVENING)
    )
    if not rows.select(wraps.any()).item():
        return ticks, []
    keys = "symbol", "day"
    first_evening, last_evening = (
        row.filter(clock >= EVENING).min().over(keys),
        row.filter(clock >= EVENING).max().over(keys),
    )
    is_day = clock.is_between(DAWN, EVENING, closed="left")
    day_before, day_after = (
        (is_day & (row < first_evening)).any().over(keys),
        (is_day & (row > last_evening)).any().over(keys),
    )
    small_hours = (clock < DAWN) & (row > last_evening)
    leads, trails, wrapped = rows.select(
        leads=(day_after & ~day_before).any(),
        trails=day_before.any(),
        wrapped=small_hours.any(),
    ).row(0)
    forward = time_steps(ticks).sign().sum() > 0
    if not forward or (trails and (leads or not wrapped)) or not (leads or wrapped):
        return ticks, []
    if not leads and (trails or not by_trading_day):
        shift, note = pl.when(small_hours).then(1).otherwise(0), "times after midnight are taken for the next date"
    else:
        weekday_before = pl.col("day") - pl.when(pl.col("day") % 7 == _MONDAY).then(3).otherwise(1)
        days = rows["day"].unique().sort()
        listed_before = pl.col("day").replace_strict(days, days.shift())
        evening = pl.when(pl.col("day") - listed_before <= 12).then(listed_before).otherwise(weekday_before)
        began = evening - pl.col("day")
        shift = pl.when(clock >= EVENING).then(began).when(clock < DAWN).then(began + 1).otherwise(0)
        note = "nights are dated by their trading day, and are put on the evening before it"
    return rows.with_columns(pl.col("ts") + shift * DAY).drop("day", "clock", "row"), [note]
