"""Several instruments that have been read as one series."""

import numpy as np
import polars as pl

from stream_fts.errors import DataError
from stream_fts.jit import Floats, Ints
from stream_fts.sources.files.split.grid import LINE

LEAP = 8.0
"""A step between two instruments is at least this many times a usual step within one."""


def refuse_a_hidden_symbol_column(ticks: pl.DataFrame, unused: pl.DataFrame, symbol_column: str | None) -> None:
    """`unused` has the columns that were given no role, by line. The busiest symbol stands for all."""
    trades = ticks.filter(pl.col("price").is_not_nan())
    busiest = trades.filter(
        symbol=trades["symbol"].value_counts().sort("count", pl.col("symbol").cast(pl.String))["symbol"][-1]
    )
    cells = busiest.select(LINE).join(unused, on=LINE, how="left", maintain_order="left").drop(LINE)
    ts, price = busiest["ts"].to_numpy(), busiest["price"].to_numpy()
    for column in cells:
        if not 2 <= column.n_unique() <= len(ts) / 2 or column.head(1000).str.contains(r"^\s*-?\d+\.\d*[1-9]").any():
            continue
        if _tells_instruments_apart(ts, price, column.fill_null("").rank("dense").to_numpy().astype(np.int64)):
            values = ", ".join(repr((value or "").strip()[:20]) for value in column.unique(maintain_order=True)[:3])
            choice = f"{symbol_column}+{column.name}" if symbol_column else column.name
            one = f"--symbol-column {symbol_column!r}" if symbol_column else "--name SYMBOL"
            raise DataError(
                f"it seems to hold several instruments, told apart by the column {column.name!r} ({values}): "
                f"say --symbol-column {choice!r}, or if it is one series, {one}"
            )


def _tells_instruments_apart(ts: Ints, price: Floats, groups: Ints) -> bool:
    """Whether the groups run side by side in time, and either keep far apart in price or each repeat the clock."""
    by_time, by_group = np.argsort(ts, kind="stable"), np.lexsort((ts, groups))
    switches, within = np.diff(groups[by_time]) != 0, np.diff(groups[by_group]) == 0
    own_steps, own_gaps = np.abs(np.diff(price[by_group]))[within], np.diff(ts[by_group])[within]
    if switches.sum() <= groups.max() or np.median(np.diff(ts[by_time])[switches]) > np.median(own_gaps):
        return False
    leap = np.median(np.abs(np.diff(price[by_time]))[switches])
    if np.count_nonzero(own_steps) * 20 > len(own_steps) and leap > LEAP * np.median(own_steps[own_steps > 0]):
        return True
    shared = np.count_nonzero(np.diff(ts[by_time]) == 0)
    if shared * 4 > len(ts) and own_gaps.min() > 0 and leap > 0 and len(ts) >= 5 * groups.max():
        return True
    in_file = np.diff(ts[np.argsort(groups, kind="stable")])[within]
    is_in_blocks = np.count_nonzero(np.diff(groups)) == groups.max() - 1
    return bool(is_in_blocks and ((in_file >= 0).all() or (in_file <= 0).all()) and leap > 0)


def doubts(ticks: pl.DataFrame) -> list[str]:
    """For a series that leaps between far levels, with no column to explain it."""
    price = ticks["price"].drop_nans().to_numpy()
    if len(price) < 10 or ticks["symbol"].n_unique() > 1 or price.min() <= 0:
        return []
    leaps = np.mean(np.abs(np.diff(price)) > 0.3 * np.minimum(price[1:], price[:-1]))
    return [f"WARNING: {leaps:.0%} of its steps are of over 30%, as if it mixed instruments"] if leaps > 0.3 else []
