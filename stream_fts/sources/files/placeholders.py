"""The prices that a pipeline would pass over as no trade, for a caller that only reads ticks."""

import numpy as np
import polars as pl

from stream_fts.ticks import PLACEHOLDER_PRICES, Ticks


def without_placeholders(frame: pl.DataFrame) -> pl.DataFrame:
    """`frame` has a symbol, a `ts` and a price, in the order of play. An engine decides, so there is one rule."""
    suspects = frame.filter(pl.col("price").is_in(PLACEHOLDER_PRICES))["symbol"].cast(pl.String).unique().sort()
    if suspects.is_empty():
        return frame
    from stream_fts.models.settings import Settings
    from stream_fts.pipeline.engine import Engine  # It needs numba, which most files do not.

    code = pl.col("symbol").cast(pl.String).cast(pl.Enum(suspects), strict=False).to_physical().cast(pl.Int64)
    trades = (
        frame.select(code, pl.col("ts").cast(pl.Int64), pl.col("price").fill_nan(None)).with_row_index().drop_nulls()
    )
    codes, ts, price = (trades[name].to_numpy(writable=True) for name in ("symbol", "ts", "price"))
    ticks = Ticks(suspects.to_list(), codes, ts, price, np.zeros(len(ts)))
    passed_over = trades["index"].gather(Engine(Settings.of("last-price"), len(suspects)).process(ticks).no_trades)
    return frame.filter(~pl.int_range(pl.len()).is_in(passed_over.to_list()))
