"""All that is known of the vendors' files: their column names, and what their layouts add to a plain reading."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from stream_fts.errors import DataError
from stream_fts.files.options import NoTicksError
from stream_fts.files.split.grid import LINE, MISFIT, Grid, plain, unwrap

TAIEX = "發行量加權股價指數"
COLUMN_NAMES = {
    "time": "datetime timestamp ts matchtime tradetime time 成交時間 日期時間 時間 成交时间 时间 "
    "timeutc timestamputc datetimeutc utctime gmttime localtime epoch unixtime unix opentime",
    "date": "date tradedate tradingdate tradingday businessdate "
    "交易日 成交日期 交易日期 日期 年月日 day year 年份 年度 年",
    "price": "price tradeprice lastprice dealprice 成交價格 成交價 價格 成交价格 成交价 价格 close closeprice "
    "closingprice closelast last 收盤價 收盤指數 收盤 收盘价 收盘 mid midprice adjclose 指數",
    "bid": "bid bidprice bestbid bidprice1 bid1 買價 買進價 買進 买价",
    "ask": "ask askprice bestask askprice1 ask1 offer 賣價 賣出價 賣出 卖价",
    "bid_size": "bidsize bidvolume bidqty bidvol bidamount bidvolume1 買量 委買量",
    "ask_size": "asksize askvolume askqty askvol askamount askvolume1 賣量 委賣量",
    "volume": "volume size qty quantity vol 成交數量 成交量 單量 數量 成交股數 数量 totalvolume amount",
    "symbol": "symbol ticker code futuresid stockid prod product productid productcode contract instrument "
    "pair sym 商品代號 商品代碼 契約 證券代號 股票代號 代號 代碼 商品 代码 股票代碼 證券名稱 股票名稱 name",
    "month": "到期月份 contractdate contractmonth deliverymonth expirymonth expiry expiration",
    "trial": "simtrade istrial",
}
"""Names for each role, in order of preference."""
SPREAD_MONTHS = r"\d{6}\w*\s*/\s*\d{6}"
"""How TAIFEX writes the two months of a calendar spread."""


@dataclass(frozen=True)
class Format:
    """How to read a vendor's table. `grid` is that table, which may have been reshaped."""

    grid: Grid
    name: str = ""
    symbol: str | None = None
    symbol_heads_price: bool = False
    time_format: str | None = None
    date_order: str | None = None
    volume_share: float = 1.0
    sort: bool = False
    skips: dict[str, pl.Series] = field(default_factory=dict)


def is_recording(text: bytes) -> bool:
    """Whether the lines are Fugle's or Shioaji's live messages."""
    return bool(re.search(rb'(?m)^\s*\{.*"(event"\s*:\s*"data"|simtrade"\s*:).*\}\s*$', text[: 1 << 16]))


def open_answer(document: Any) -> tuple[Any, Any, str]:
    """The rows, column names and title of a JSON answer from TWSE or FinMind. Other documents are their own rows."""
    if not isinstance(document, dict) or not ("stat" in document or isinstance(document.get("data"), list)):
        return document, None, ""
    if not document.get("data") or not isinstance(document["data"], list):
        said = document.get("stat") or document.get("msg") or "no rows"
        raise NoTicksError(f"it is an empty answer from the server ({str(said)[:80]!r})")
    return document["data"], document.get("fields"), f"{document.get('date', '')} {document.get('title', '')}"


def is_vendor_header(names: list[str], *, has_time: bool) -> bool:
    """TWSE's indices name no price, and yfinance names no time."""
    return TAIEX in names if has_time else names[:1] == ["Price"] and "Close" in names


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
