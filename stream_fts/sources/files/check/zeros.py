"""A price of zero that stands for no trade."""

import polars as pl

from stream_fts.ticks import ZERO_IS_FAR, is_spread


def false_zeros(frame: pl.DataFrame) -> pl.Series:
    """The zeros of series that never come near zero. A spread's, or those of a series that crosses zero, are prices."""
    kept = pl.col("skip").is_null()
    real = pl.when(kept & (pl.col("price") != 0)).then(pl.col("price").fill_nan(None))
    step = real.forward_fill().diff().abs()
    usual = pl.when(step > 0).then(step).median().fill_null(1.0)
    nearest = pl.min_horizontal(real.forward_fill(), real.backward_fill())
    is_far = ((real.min() > 0) & (nearest > ZERO_IS_FAR * usual)).over("symbol").fill_null(False)
    spreads = [name for name in frame["symbol"].drop_nulls().unique() if is_spread(name)]
    return frame.select(kept & (pl.col("price") == 0) & is_far & ~pl.col("symbol").is_in(spreads)).to_series()
