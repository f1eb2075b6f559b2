"""The order in which a file's ticks are played, each once and on its true date."""

import numpy as np
import polars as pl

from stream_fts.errors import DataError
from stream_fts.progress import counted
from stream_fts.sources.files.split.grid import LINE
from stream_fts.times import DAY, SECOND

SHUFFLED = 0.2
"""Above this share of backward steps, a file is in no order; above this share of repeated dates, not one series."""
_REVERSED = "newest row first"
_HOUR = 3600 * SECOND
EVENING, DAWN = 15 * _HOUR, 6 * _HOUR
_MONDAY = 4
"""Day 0, in 1970, was a Thursday."""
LEAST_BLOCK, LEAST_BARS, LEAST_PAIRS = 3, 5, 30
_SAME = ["symbol", "ts", "price", "volume"]


def in_playing_order(ticks: pl.DataFrame, *, sort: bool, bars: bool) -> tuple[pl.DataFrame, list[str]]:
    """Merge the symbols by time, each in its own order, and say what was unusual.

    The new column `turn` is the time at which a tick is played. It differs from `ts` where a clock steps back.
    `bars` have dates and no times. Quotes are fitted in afterwards, so that they never move a trade.
    """
    is_quote = ticks["price"].is_nan()
    if not is_quote.any():
        return _ordered(ticks, sort=sort, bars=bars)
    rows = ticks.with_row_index("row")
    trades, notes = _ordered(rows.filter(~is_quote), sort=sort, bars=bars)
    quotes, _ = _ordered(rows.filter(is_quote), sort=sort, bars=False)
    merged = pl.concat([trades, quotes]).sort("turn", "row", descending=[False, _REVERSED in notes])
    return merged.drop("row"), notes


def _ordered(ticks: pl.DataFrame, *, sort: bool, bars: bool) -> tuple[pl.DataFrame, list[str]]:
    notes: list[str] = []
    if bars:
        ticks = _one_a_date(ticks, notes)
    back = forward = 0
    if not sort:
        steps = time_steps(ticks)
        back, forward = int((steps < 0).sum()), int((steps > 0).sum())
    if back > forward:
        ticks, back, forward = ticks.reverse(), forward, back
        notes.append(_REVERSED)
    turn = pl.col("ts")
    if back and (bars or back > max(2, SHUFFLED * (back + forward)) or _has_misplaced_blocks(ticks)):
        notes.append("rows out of order, sorted by time")
    elif back:
        # The median keeps one wild clock from holding back all that follows it.
        steady = pl.col("ts").rolling_median(3, center=True).cast(pl.Int64)
        turn = steady.fill_null(pl.min_horizontal("ts", steady.backward_fill())).cum_max().over("symbol")
        notes.append(f"time steps back {counted(back, 'time')}, kept in file order")
    return by_turn(ticks.with_columns(turn=turn)), notes


def time_steps(ticks: pl.DataFrame) -> pl.Series:
    """The time since the symbol's row before. Most files hold one symbol after another, and need no grouping."""
    symbols, step = ticks["symbol"].to_physical(), pl.col("ts").diff()
    is_first = symbols.ne_missing(symbols.shift())
    in_blocks = symbols.filter(is_first).is_unique().all()
    return ticks.select(pl.when(~is_first).then(step) if in_blocks else step.over("symbol")).to_series()


def by_turn(ticks: pl.DataFrame) -> pl.DataFrame:
    """A stable sort. Ticks come in long sorted runs, which numpy merges. An end that is in order is not copied."""
    if ticks["turn"].is_sorted():
        return ticks
    order = np.argsort(ticks["turn"].to_numpy(), kind="stable")
    end = len(order) - int((order != np.arange(len(order)))[::-1].argmax())
    return pl.concat([ticks[:end].rechunk()[order[:end]], ticks[end:]])


def _has_misplaced_blocks(ticks: pl.DataFrame) -> bool:
    """Whether time goes back by over a day and stays there, which no bad clock of a few ticks explains."""
    steady = pl.col("ts").rolling_median(9, center=True)
    return bool(ticks.select((steady.cum_max() - steady > DAY).over("symbol").any()).item())


def _one_a_date(ticks: pl.DataFrame, notes: list[str]) -> pl.DataFrame:
    distinct = ticks.unique(["symbol", "ts", "price"], keep="first", maintain_order=True)
    if distinct.n_unique(["symbol", "ts"]) < (1 - SHUFFLED) * distinct.height:
        raise DataError(
            "many rows share a date, so a column has been missed: name the symbol's with --symbol-column, or "
            "the one with the time of day with --time-column"
        )
    if distinct.height < ticks.height:
        notes.append(f"{ticks.height - distinct.height:,} rows repeat a date and its price, and are played once")
    return distinct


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


def once(ticks: pl.DataFrame, unused: pl.DataFrame, *, has_ranges: bool) -> tuple[pl.DataFrame, list[str]]:
    """`unused` has the columns that were given no role, by line. `has_ranges` means a high and a low."""
    is_quote = ticks["price"].is_nan()
    trades = ticks.filter(~is_quote) if is_quote.any() else ticks
    repeats = _in_blocks(trades)
    if repeats.is_empty():
        repeats = _row_by_row(trades, unused, has_ranges=has_ranges)
    if repeats.is_empty():
        return ticks, []
    notes = [f"{repeats.height:,} rows repeat earlier ones (first at line {repeats[LINE][0]}), and are played once"]
    return ticks.join(repeats.select(LINE, "symbol"), on=[LINE, "symbol"], how="anti", maintain_order="left"), notes


def _in_blocks(trades: pl.DataFrame) -> pl.DataFrame:
    """Where time starts again, and all the rows that follow, up to where it had been, have been there before."""
    if trades["ts"].is_sorted():
        return trades.clear()
    steps = time_steps(trades).sign().fill_null(0)
    restarts = steps == (1 if steps.sum() < 0 else -1)
    if not restarts.any():
        return trades.clear()
    passes = trades.with_columns(lap=restarts).with_columns(pl.col("lap").cum_sum().over("symbol"))
    passes = passes.with_columns(nth=pl.int_range(pl.len()).over(*_SAME, "lap"))
    passes = passes.with_columns(
        again=~pl.struct(*_SAME, "nth").is_first_distinct(),
        time_again=pl.col("lap") > pl.col("lap").min().over("symbol", "ts"),
    )
    again = pl.col("again")
    is_copy = (
        (again.sum() >= LEAST_BLOCK)
        & (again.sum() >= 0.9 * pl.col("time_again").sum())
        & (pl.col("ts").filter(again).n_unique() > 1)
    )
    return passes.filter(again & is_copy.over("symbol", "lap"))


def _row_by_row(trades: pl.DataFrame, unused: pl.DataFrame, *, has_ranges: bool) -> pl.DataFrame:
    """Bars that come more than once; or trades of which every one, on some day, comes an even number of times."""
    if trades.height < 2 or not (
        unused.height and trades.select(pl.all_horizontal(pl.col(_SAME) == pl.col(_SAME).shift()).any()).item()
    ):
        return trades.clear()
    is_whole = (trades["ts"] % (SECOND if has_ranges else 60 * SECOND) == 0).all()
    times = trades.n_unique(["symbol", "ts"]) if is_whole else 0
    if times >= (1 if has_ranges else LEAST_BARS) and times == trades.n_unique(_SAME):
        rows = trades.join(unused, on=LINE, how="left", maintain_order="left") if not has_ranges else trades
        return rows.filter(~pl.struct(pl.exclude(LINE)).is_first_distinct())
    day = (pl.col("ts") // DAY).alias("day")
    if (
        not trades.group_by("symbol", day)
        .agg(pairs=(pl.len() >= 2 * LEAST_PAIRS) & (pl.col("price").rle().struct.field("len") % 2 == 0).all())["pairs"]
        .any()
    ):
        return trades.clear()
    rows = trades.join(unused, on=LINE, how="left", maintain_order="left").with_columns(
        day, row=pl.struct(pl.exclude(LINE)).hash()
    )
    rows = rows.with_columns(copies=pl.len().over("row"), nth=pl.int_range(pl.len()).over("row"))
    is_doubled = ((pl.col("copies") % 2 == 0).all() & (pl.col("row").n_unique() >= LEAST_PAIRS)).over("symbol", "day")
    return rows.filter(is_doubled & (pl.col("nth") % 2 == 1))
