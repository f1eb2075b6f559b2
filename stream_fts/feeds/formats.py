"""What the known formats add to the plain reading of a table."""

from dataclasses import dataclass, field, replace

import polars as pl

from stream_fts.errors import DataError
from stream_fts.feeds.columns import TAIEX, plain
from stream_fts.feeds.grid import LINE, MISFIT, Grid, unwrap
from stream_fts.feeds.options import NoTicksError


@dataclass(frozen=True)
class Format:
    """`grid` is the table to read, which a format may have reshaped."""

    grid: Grid
    name: str = ""
    symbol: str | None = None
    symbol_heads_price: bool = False
    time_format: str | None = None
    date_order: str | None = None
    volume_share: float = 1.0
    sort: bool = False
    skips: dict[str, pl.Series] = field(default_factory=dict)


def recognise(grid: Grid) -> Format:
    names = list(map(plain, grid.names))
    if {"履約價格", "履約價", "買賣權別", "買賣權", "strikeprice", "exerciseprice", "putcall"} & set(names):
        raise NoTicksError("it holds option trades, which are not read: use the futures file, Daily_YYYY_MM_DD.zip")
    if {"商品代號", "到期月份", "成交時間"} <= set(names):
        # The volume counts both sides.
        return Format(grid, "TAIFEX trades", time_format="HHMMSS", volume_share=0.5)
    if {"交易日期", "契約", "交易時段"} <= set(names):
        return _taifex_quotes(grid, names.index("交易時段"))
    if names[:2] == ["時間", TAIEX]:
        return _twse_indices(grid)
    if {"日期", "收盤指數"} <= set(names):
        symbol = "TAIEX" if TAIEX in grid.title or not grid.title.strip(' ",\r') else None
        return Format(grid, "TWSE daily index", symbol, date_order="roc" if "年" in grid.title else None)
    if {"ts", "close"} <= set(names) and "symbol" not in names and grid.mostly(names.index("ts"), r"^\d{19}$"):
        return Format(grid, "Shioaji history", time_format="wall-epoch")
    if names[:1] == ["price"] and "close" in names and grid.frame.height and grid.cells(0)[0] == "Ticker":
        return Format(replace(grid, names=["Date", *grid.names[1:]]), "yfinance", symbol_heads_price=True)
    return Format(grid)


def _taifex_quotes(grid: Grid, session: int) -> Format:
    """A night row is listed after the day row that it precedes. Each gets its session's closing time."""
    close = grid.cells(session).replace_strict({"盤後": "05:00"}, default="13:45")
    frame = grid.frame.with_columns(close.alias(str(len(grid.names))))
    return Format(replace(grid, names=[*grid.names, "time"], frame=frame), "TAIFEX daily quotes", sort=True)


def _twse_indices(grid: Grid) -> Format:
    """One column for each index becomes one row for each value."""
    if grid.cells(0).str.contains("年.*月.*日.*指數統計").any():
        raise DataError("it holds several days' reports, one after another: keep one day to a file")
    symbols = {str(i): "TAIEX" if i == 1 else name.strip() for i, name in enumerate(grid.names) if i}
    long = grid.frame.unpivot(list(symbols), index=["0", LINE, MISFIT], variable_name="symbol")
    frame = long.select("0", LINE, MISFIT, **{"1": pl.col("symbol").replace_strict(symbols), "2": pl.col("value")})
    grid = replace(grid, names=["時間", "symbol", "指數"], frame=frame.sort(LINE, maintain_order=True))
    opening = unwrap(grid.cells(0)).str.contains("^0?9:00(:00)?( AM)?$")
    return Format(grid, "TWSE index by the second", skips={"yesterday's close": opening})
