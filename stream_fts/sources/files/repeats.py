"""What one file holds twice. Trades that merely look alike are kept."""

import polars as pl

from stream_fts.sources.files.order import time_steps
from stream_fts.sources.files.split.grid import LINE
from stream_fts.times import DAY, SECOND

LEAST_BLOCK, LEAST_BARS, LEAST_PAIRS = 3, 5, 30
_SAME = ["symbol", "ts", "price", "volume"]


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
