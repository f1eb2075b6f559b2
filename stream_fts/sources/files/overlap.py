"""The ticks of a file that an earlier file has too."""

import polars as pl

from stream_fts.errors import DataError
from stream_fts.times import to_datetime

_REMEDY = "play only one of them, or give each its own --name or symbol column"


def repeats(held: pl.DataFrame, new: pl.DataFrame, *, bars: bool, unnamed: bool) -> pl.Series:
    """The row numbers in `new`. Equal trades are separate trades, so one repeats only as often as `held` has it.

    `bars` have one row a time. `unnamed` series took their symbol from a file's name, and may not be one series.
    """
    earlier, later = held["price"].is_nan(), new["price"].is_nan()
    if not earlier.any() and not later.any():
        return _trades(held, new, bars=bars, unnamed=unnamed)
    spans = held.filter(earlier).group_by("symbol").agg(start=pl.col("ts").min(), end=pl.col("ts").max())
    quotes = new.with_row_index().filter(later).join(spans, on="symbol").filter(pl.col("ts").is_between("start", "end"))
    if earlier.all() or later.all():
        return quotes["index"]
    trades = _trades(held.filter(~earlier), new.filter(~later), bars=bars, unnamed=unnamed)
    return pl.concat([(~later).arg_true().gather(trades), quotes["index"]])


def _trades(held: pl.DataFrame, new: pl.DataFrame, *, bars: bool, unnamed: bool) -> pl.Series:
    key = ["symbol", "ts", "price", "nth"]
    nth = pl.int_range(pl.len()).over(key[:-1]).alias("nth")
    ends = held.group_by("symbol").agg(end=pl.col("ts").max())
    new = new[: int(new["turn"].search_sorted(held["turn"].sort()[-1], side="right"))]
    again = new.with_row_index().join(ends, on="symbol", maintain_order="left").filter(pl.col("ts") <= pl.col("end"))
    starts = again.group_by("symbol").agg(start=pl.col("ts").min())
    old = held.join(starts, on="symbol", maintain_order="left").filter(pl.col("ts") >= pl.col("start"))
    if not bars:
        # Files that meet in one instant, with other trades in it, are one series cut in two within a second.
        meeting = ends.join(starts, on="symbol").filter(start=pl.col("end"))
        for name, ticks_of_file in (("before", old), ("after", again)):
            meeting = meeting.join(ticks_of_file.group_by("symbol").agg(pl.col("price").alias(name)), on="symbol")
        cut = meeting.filter(pl.col("before") != pl.col("after"))
        again = again.join(cut, on="symbol", how="anti", maintain_order="left")
    old, again = old.with_columns(nth), again.with_columns(nth)
    fresh = again.join(old, on=key, how="anti")
    clash = fresh.join(old.join(again, on=key, how="anti"), on=["symbol", "ts"], how="semi")
    if clash.height:
        symbol, ts = clash.sort("index")["symbol", "ts"].row(0)
        when = f"{to_datetime(ts):%Y-%m-%d %H:%M:%S} UTC"
        raise DataError(f"it gives other prices for {symbol} at {when} than an earlier file: {_REMEDY}")
    if unnamed and 0 < fresh.height == again.height:
        raise DataError(f"it and an earlier file are both named {again['symbol'][0]} and hold other ticks: {_REMEDY}")
    return again.join(old, on=key, how="semi")["index"]
