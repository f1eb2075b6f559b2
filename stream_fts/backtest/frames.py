"""Forecasts and marks as frames, with the columns of `--output` and `--marks-output`."""

import polars as pl

from stream_fts.jit import Records
from stream_fts.pipeline.output import band_fields
from stream_fts.sources.files.frames import TIME
from stream_fts.ticks import Ticks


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


def mark_frame(ticks: Ticks, records: Records) -> pl.DataFrame:
    return _frame(ticks, records, "mark", "lower", "upper")
