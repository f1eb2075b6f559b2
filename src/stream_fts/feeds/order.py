"""The order in which a file's ticks are played."""

import polars as pl

SHUFFLED = 0.2
"""Above this share of backward steps, a file is taken to be in no order at all."""


def in_playing_order(ticks: pl.DataFrame, *, sort: bool) -> tuple[pl.DataFrame, list[str]]:
    """Merge the symbols by time, each in its own order, and say what was unusual.

    The new column `turn` is the time at which a tick is played. It differs from `ts` where a clock steps back.
    """
    same_symbol = pl.col("symbol") == pl.col("symbol").shift()
    runs, symbols = ticks.select((~same_symbol).sum() + 1, distinct=pl.col("symbol").n_unique()).row(0)
    step = pl.when(same_symbol).then(pl.col("ts").diff()) if runs == symbols else pl.col("ts").diff().over("symbol")
    back, forward = ticks.select(back=(step < 0).sum(), forward=(step > 0).sum()).row(0)
    notes, turn = [], pl.col("ts")
    if back > forward and not sort:
        ticks, back, forward = ticks.reverse(), forward, back
        notes.append("newest row first")
    if back > max(2, SHUFFLED * (back + forward)) and not sort:
        notes.append("rows out of order, sorted by time")
    elif back and not sort:
        # The median keeps one wild clock from holding back all that follows it.
        steady = pl.col("ts").rolling_median(3, center=True).cast(pl.Int64)
        steady = steady.fill_null(pl.min_horizontal("ts", steady.backward_fill()))
        turn = steady.cum_max().over("symbol")
        notes.append(f"time steps back {back:,} time{'s' * (back != 1)}, kept in file order")
    return ticks.with_columns(turn=turn).sort("turn", maintain_order=True), notes
