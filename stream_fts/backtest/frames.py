"""Forecasts and marks as frames, with the columns of `--output` and `--marks-output`, and the two joined."""

import polars as pl

from stream_fts.jit import Records
from stream_fts.marks.families import Marks
from stream_fts.pipeline.batch import band_fields
from stream_fts.sources.files.frames import TIME
from stream_fts.ticks import Ticks
from stream_fts.times import SECOND


def _frame(ticks: Ticks, records: Records, *fields: str) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "symbol": pl.Series(ticks.names, dtype=pl.String).gather(ticks.codes),
            "seq": records["seq"],
            "ts": pl.Series(ticks.ts).cast(TIME),
            "price": ticks.price,
            **{name: pl.Series(records[name], nan_to_null=True) for name in fields},
        }
    )


def forecast_frame(ticks: Ticks, records: Records, model: str) -> pl.DataFrame:
    fields = "forecast", "lower", "upper", "p_up", "p_down", "warm"
    further: list[pl.Expr | pl.Series] = [
        pl.lit(model).alias("model"),
        *(pl.Series(name, records[name], nan_to_null=True) for name in band_fields(records)),
    ]
    return _frame(ticks, records, *fields).with_columns(*further)


def mark_frame(marks: Marks | None) -> pl.DataFrame:
    return _frame(*(marks or Marks([])).columns(), "mark", "lower", "upper")


def trade_frame(forecasts: pl.DataFrame, marks: pl.DataFrame) -> pl.DataFrame:
    """Each trade beside what stood before it: its symbol's last mark by then, or else the forecast before it."""
    band = pl.struct("mark", "lower", "upper", made="ts")
    earlier = forecasts.with_columns(mark="forecast").select(
        "symbol", pl.col("seq") + 1, "forecast", last_price="price", last_ts="ts", forecast_band=band
    )
    marks = marks.select("symbol", pl.col("seq") + 1, "ts", mark_band=band).sort("ts", maintain_order=True)
    trades = forecasts.select("symbol", "seq", "ts", "price").with_row_index().join(earlier, ["symbol", "seq"], "left")
    trades = trades.sort("ts").join_asof(marks, on="ts", by=["symbol", "seq"], check_sortedness=False).sort("index")
    trades = trades.with_columns(pl.coalesce("mark_band", "forecast_band").struct.unnest())
    age, wait = ((pl.col("ts") - pl.col(name)).dt.total_microseconds() / SECOND for name in ("made", "last_ts"))
    return trades.select(
        "symbol", "seq", "ts", "price", "last_price", "forecast", "mark", "lower", "upper", age=age, wait=wait
    )
