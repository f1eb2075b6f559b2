"""Data frames, to and from ticks."""

import io
from typing import Any

import numpy as np
import polars as pl

from stream_fts.errors import DataError
from stream_fts.limits import MAX_MAGNITUDE
from stream_fts.sources.files.locate import Source
from stream_fts.ticks import PLACEHOLDER_PRICES, QUOTE_FIELDS, TICK_NUMBERS, Ticks, is_spread, is_symbol
from stream_fts.times import EARLIEST, LATEST, SECOND

TIME = pl.Datetime("us", "UTC")
_OURS = {"symbol": pl.String(), "ts": TIME, "price": pl.Float64(), "volume": pl.Float64()}


def to_frame(ticks: Ticks) -> pl.DataFrame:
    quotes = {} if ticks.quotes is None else dict(zip(QUOTE_FIELDS, ticks.quotes.T, strict=True))
    symbols, times = pl.Series(ticks.names, dtype=pl.String).gather(ticks.codes), pl.Series(ticks.ts).cast(TIME)
    columns = {"symbol": symbols, "ts": times, "price": ticks.price, "volume": ticks.volume}
    return pl.DataFrame(columns | quotes | (ticks.features or {}), nan_to_null=True)


def to_polars(data: Any) -> pl.DataFrame:
    """A pandas frame's index becomes columns, unless it only numbers the rows. This needs no pyarrow."""
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return data.lazy().collect()
    table = data.to_frame(data.name or "price") if data.ndim == 1 else data
    if table.index.names != [None] or table.index.dtype.kind not in "iu":
        for number, name in enumerate(table.index.names):
            level = table.index.get_level_values(number)
            name = name or ("ts" if level.dtype.kind == "M" or table.index.nlevels == 1 else f"level {number}")
            table = table if name in table.columns else table.assign(**{str(name): level})
    columns = [_series(str(name[0] if isinstance(name, tuple) else name), column) for name, column in table.items()]
    if len({column.name for column in columns}) < len(columns):
        raise DataError("the frame has several columns of one name: give it a row for each symbol and time")
    return pl.DataFrame(columns)


def _series(name: str, column: Any) -> pl.Series:
    if column.dtype.kind == "M":
        zone = column.dt.tz and "UTC"
        naive = column.dt.tz_convert(None) if zone else column
        times = naive.to_numpy()
        micros = times.astype("datetime64[us]")
        if times.dtype in ("datetime64[s]", "datetime64[ms]"):
            micros[micros.astype(times.dtype) != times] = "NaT"  # These have overflowed.
        return pl.Series(name, micros).dt.replace_time_zone(zone)
    if (values := column.to_numpy()).dtype.kind in "iufb":
        return pl.Series(name, values, nan_to_null=True)
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pl.Series(name, [None if is_missing else str(cell) for cell, is_missing in cells], pl.String)


def is_played(frame: pl.DataFrame, features: tuple[str, ...]) -> bool:
    """Whether it is as `to_frame` gives it, sound, and in the order of time but for a stray clock."""
    if not all(
        name in frame and (frame[name].dtype.is_numeric() or frame[name].dtype == pl.Boolean) for name in features
    ):
        return False
    frame = frame.drop(set(features) - set(TICK_NUMBERS))
    quoted = _OURS | dict.fromkeys(QUOTE_FIELDS, pl.Float64())
    if dict(frame.schema) not in (_OURS, quoted) or not frame["price"].count():
        return False
    ts, numbers = pl.col("ts").cast(pl.Int64), pl.col(pl.Float64)
    is_late = ts < ts.rolling_median(3, center=True).cum_max() - 60 * SECOND
    checks = frame.select(
        pl.col("symbol", "ts", "volume").null_count().name.prefix("has_") == 0,
        (numbers.abs() <= MAX_MAGNITUDE).all(),
        sized=(pl.col("volume") >= 0).all(),
        timed=ts.is_between(EARLIEST, LATEST).all(),
        quoted=(pl.col("price").is_not_null() | (pl.col("bid") + pl.col("ask")).is_not_null()).all()
        if "bid" in frame
        else pl.col("price").null_count() == 0,
        forward=(is_late.sum() * 100 <= pl.len()) & ((ts.diff() < 0).sum() * 4 <= (ts.diff() > 0).sum()),
    )
    zeros = frame.filter(price=0, volume=0)["symbol"].drop_nulls().unique()
    return all(checks.row(0)) and all(map(is_spread, zeros)) and all(map(is_symbol, frame["symbol"].unique()))


def source_of(frame: pl.DataFrame) -> Source:
    """Any other frame is read as the same table in a file would be."""
    as_text = (pl.Series(column.name, [str(cell) for cell in column]) for column in frame if column.dtype == pl.Object)
    frame.with_columns(as_text).write_ipc(buffer := io.BytesIO())
    return Source("the frame", ("series",), buffer.getvalue)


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
