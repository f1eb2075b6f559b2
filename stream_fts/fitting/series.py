"""The series to fit, from numbers, a bare column in a file, or anything that a backtest reads."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from stream_fts.errors import DataError, UsageError
from stream_fts.jit import Floats
from stream_fts.limits import MAX_MAGNITUDE
from stream_fts.progress import Progress, counted
from stream_fts.sources.files.frames import to_frame, without_placeholders
from stream_fts.sources.files.identify import NO_COLUMN, column_called
from stream_fts.sources.files.inputs import Input, InputTables
from stream_fts.sources.files.locate import Source, to_utf8
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.parse import figures, rows
from stream_fts.sources.files.playlist import play
from stream_fts.sources.files.split.delimited import from_delimited
from stream_fts.sources.files.split.grid import LINE

_FOR_TABLES = "placeholder", "price_scale", "where", "symbol"
_GAPS = rows.NO_PRICE, rows.BAD_PRICE, rows.BAD_TIME


class Series(NamedTuple):
    """Finite values in order, and their times if those are known."""

    values: Floats
    times: pl.Series | None = None


def from_numbers(given: Any, place: str = "value", first: int = 1) -> Series:
    """An error calls the first of them `place` number `first`."""
    try:
        values = np.array(given if hasattr(given, "__len__") else list(given), np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"a series is numbers, a frame or a path: {str(error)[:100]}") from None
    if values.ndim != 1 and values.shape[1:] != (1,):
        raise UsageError(f"a series has one column, and this has the shape {values.shape}")
    if len(gaps := np.flatnonzero(~(np.abs(values := values.ravel()) <= MAX_MAGNITUDE))):
        raise DataError(
            f"the series has {counted(len(gaps), 'gap')}, first at {place} {gaps[0] + first:,}, which is missing or "
            f"no number of at most {MAX_MAGNITUDE:g}: fill them, or leave them out"
        )
    return Series(values)


def from_inputs(inputs: Sequence[Input], options: ReadOptions, bars: str | None, progress: Progress) -> Series:
    tables = InputTables(inputs, options, progress)
    if len(tables.sources) == 1 and not bars and (bare := _in_row_order(tables.sources[0], options)):
        if idle := [name for name in _FOR_TABLES if getattr(options, name)]:
            raise UsageError(f"--{idle[0].replace('_', '-')} is for a table with times, and these values have none")
        return bare
    try:
        tables.read_all()
    except DataError as error:
        hint = f". To fit the values in the order of their rows, say --time-column {NO_COLUMN}"
        raise DataError(f"{error}{hint * bool(re.search('--time-(column|format)', str(error)))}") from None
    for table in (entry.table for entry in tables):
        if gaps := [str(skipped) for skipped in table.skipped if skipped.reason in _GAPS]:
            progress.warn(f"{table.label} has gaps, across which the series is joined: {', '.join(gaps)}")
    ticks = pl.concat((to_frame(own.without_clocks()) for own in play(tables, progress.say)), how="diagonal")
    if len(symbols := ticks["symbol"].value_counts(sort=True)["symbol"]) > 1:
        raise UsageError(f"it holds {len(symbols):,} symbols: choose one with --symbol, such as {symbols[0]}")
    if ticks["volume"].sum():  # Only in a market's data can a zero stand for no trade.
        ticks = without_placeholders(ticks)
    ticks = ticks.select(pl.col("ts").dt.convert_time_zone(options.zone), "price")
    if bars:
        ticks = ticks.group_by(pl.col("ts").dt.truncate(bars)).last().sort("ts")
    return Series(ticks["price"].to_numpy(writable=True), ticks["ts"])


def _in_row_order(source: Source | pl.DataFrame, options: ReadOptions) -> Series | None:
    """A table of one column, with or without a name. With `--time-column none`, the chosen or the last of any table."""
    has_no_time, chosen = options.time_column == NO_COLUMN, options.price_column
    if isinstance(source, pl.DataFrame):
        return from_numbers(source[:, _column_of(source.columns, chosen)]) if has_no_time or source.width == 1 else None
    try:
        data = to_utf8(source.load(), options.encoding)[0].rstrip()
    except DataError:
        return None  # The reader may know its format, or else will say why not.
    start = data[:4096].decode(errors="ignore")
    if not re.search(r"[;\t|{:]|\S +\S" + "|," * (options.decimal != ","), start.partition("\n")[2] or start):
        values = figures.parse_numbers(pl.Series(data.decode().splitlines(), dtype=pl.String), None, options.decimal)
        has_name = int(values[0] is None) if values.count() else None
        return None if has_name is None else from_numbers(values[has_name:], f"{source.label}, line", 1 + has_name)
    if not has_no_time:
        return None
    grid = from_delimited(data, lambda names: False)
    values = figures.parse_numbers(grid.cells(_column_of(grid.names, chosen)), grid.separator, options.decimal)
    return from_numbers(values, f"{source.label}, line", grid.frame[LINE][0])


def _column_of(names: list[str], chosen: str | None) -> int:
    if (column := column_called(names, chosen or str(len(names)))) is None:
        raise DataError(f"--price-column {chosen!r} is not there: its columns are {', '.join(names)[:2000]}")
    return column
