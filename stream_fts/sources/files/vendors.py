"""All that is known of the vendors' files: their column names, and what their layouts add to a plain reading."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from stream_fts.errors import DataError
from stream_fts.sources.files.options import NoTicksError
from stream_fts.sources.files.split.grid import LINE, MISFIT, Grid, plain, unwrap

TAIEX = "發行量加權股價指數"
COLUMN_NAMES = {
    "time": "datetime timestamp ts matchtime tradetime time 成交時間 日期時間 時間 成交时间 时间 "
    "timeutc timestamputc datetimeutc utctime gmttime localtime epoch unixtime unix opentime "
    "tsevent updatetime ntimehms ticktime transacttime tradetimestamp",
    "milliseconds": "updatemillisec millisec millisecond milliseconds msec 毫秒 最后修改毫秒",
    "microseconds": "ntimemillismicros microsec microsecond microseconds",
    "date": "actionday 业务日期 date tradedate tradingdate tradingday businessdate "
    "交易日 成交日期 交易日期 日期 年月日 day year 年份 年度 年 mdate ndate 資料日期",
    "price": "price tradeprice lastprice dealprice 成交價格 成交價 價格 成交价格 成交价 价格 close closeprice "
    "closingprice closelast last 收盤價 收盤指數 收盤 收盘价 收盘 mid midprice adjclose 指數 "
    "latesttradeprice nclose closed 最新价",
    "bid": "bid bidprice bestbid bidprice1 bid1 nbid 買價 買進價 買進 买价",
    "ask": "ask askprice bestask askprice1 ask1 nask offer 賣價 賣出價 賣出 卖价",
    "bid_size": "bidsize bidvolume bidqty bidvol bidamount bidvolume1 買量 委買量",
    "ask_size": "asksize askvolume askqty askvol askamount askvolume1 賣量 委賣量",
    "volume": "volume size qty quantity vol 成交數量 成交量 單量 數量 成交股數 数量 totalvolume amount "
    "tradingvolume tradevolume tradingshares 成交張數 成交仟股 nqty",
    "symbol": "symbol ticker code futuresid stockid prod product productid productcode contract instrument "
    "pair sym 商品代號 商品代碼 契約 證券代號 股票代號 代號 代碼 商品 代码 股票代碼 證券名稱 股票名稱 "
    "證券代碼 公司代碼 公司代號 證券碼 期貨代碼 coid stockno stockcode securitiescompanycode instrumentid securityid "
    "合约代码 证券代码 股票代码 tscode name 簡稱 名稱",
    "month": "到期月份 contractdate contractmonth deliverymonth expirymonth expiry expiration",
    "trial": "simtrade istrial nsimulate simulate 試撮 試撮註記 試算揭示",
    "odd_lot": "intradayodd oddlot isoddlot",
}
"""Names for each role, in order of preference."""
_IN_THE_DAY = 2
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
    price_divisor: float = 1.0
    is_checked: bool = False
    """Whether the layout is fixed, so that no column can hide a symbol and no night can be misdated."""
    sort: bool = False
    skips: dict[str, pl.Series] = field(default_factory=dict)


_CLOCK_LINE = re.compile(rb'(?m)^[ \t]*\{[^{\n]*"event"\s*:\s*"clock"')


def is_recording(text: bytes) -> bool:
    """Whether the lines are Fugle's or Shioaji's live messages."""
    return bool(re.search(rb'(?m)^\s*\{.*"(event"\s*:\s*"data"|simtrade"\s*:).*\}\s*$', text[: 1 << 16]))


def has_clocks(text: bytes) -> bool:
    """Whether the lines are messages with clocks among them. Such a log must be played in its own order."""
    return text[:4096].lstrip().startswith(b"{") and b'"clock"' in text and bool(_CLOCK_LINE.search(text))


def refuse_empty_answer(document: dict[str, Any]) -> None:
    """For a JSON answer without rows, as TWSE, TPEx and FinMind give on a holiday."""
    if "stat" in document or any(isinstance(document.get(key), list) for key in ("data", "tables", "aaData")):
        answer_text = document.get("stat") or document.get("msg") or "no rows"
        raise NoTicksError(f"it is an empty answer from the server ({str(answer_text)[:80]!r})")


def is_vendor_header(names: list[str], *, has_time: bool) -> bool:
    """TWSE's indices name no price, and yfinance names no time."""
    return TAIEX in names if has_time else names[:1] == ["Price"] and "Close" in names


def recognise(grid: Grid) -> Format:
    names = list(map(plain, grid.names))
    if {"履約價格", "履約價", "買賣權別", "買賣權", "strikeprice", "exerciseprice", "putcall"} & set(names):
        raise NoTicksError("it holds option trades, which are not read: use the futures file, Daily_YYYY_MM_DD.zip")
    if {"商品代號", "到期月份", "成交時間"} <= set(names):
        # The volume counts both sides.
        return Format(grid, "TAIFEX trades", time_format="HHMMSS", volume_share=0.5, is_checked=True)
    if {"交易日期", "契約", "交易時段"} <= set(names):
        return _by_session(grid, names.index("交易時段"), "TAIFEX daily quotes")
    if {"date", "futuresid", "tradingsession"} <= set(names):
        return _by_session(grid, names.index("tradingsession"), "FinMind daily futures")
    if names[:2] == ["時間", TAIEX]:
        return _twse_indices(grid)
    if {"日期", "收盤指數"} <= set(names):
        symbol = "TAIEX" if TAIEX in grid.title or not grid.title.strip(' ",\r') else None
        return Format(grid, "TWSE daily index", symbol, date_order="roc" if "年" in grid.title else None)
    if {"ts", "close"} <= set(names) and _counts_wall_time(grid, names):
        return Format(grid, "Shioaji history", time_format="wall-epoch")
    if {"tsevent", "price"} <= set(names) and grid.mostly(names.index("price"), r"^-?\d{8,}$"):
        return Format(grid, "Databento", price_divisor=1e9)
    if {"nptr", "nclose"} <= set(names):
        return Format(grid, "SKCOM", price_divisor=100)
    if {"serial", "size", "volume"} <= set(names):
        # Fugle's volume is the day's so far.
        return Format(replace(grid, names=["day volume" if name == "volume" else name for name in grid.names]), "Fugle")
    if names[:1] == ["price"] and "close" in names and grid.frame.height and grid.cells(0)[0] == "Ticker":
        return Format(replace(grid, names=["Date", *grid.names[1:]]), "yfinance", symbol_heads_price=True)
    return Format(grid)


def _counts_wall_time(grid: Grid, names: list[str]) -> bool:
    """Shioaji's epochs count Taipei's wall clock. Its columns tell, and where they are gone, Taiwan's trading hours."""
    cells = unwrap(grid.cells(names.index("ts")).gather_every(grid.frame.height // 5000 + 1).drop_nulls())
    epochs = cells.filter(cells.str.contains(r"^(\d{10}|\d{13}|\d{16}|\d{19})(\.\d*)?$"))
    if len(epochs) * 2 <= len(cells):
        return False
    minutes = epochs.str.head(10).cast(pl.Int64) // 60 % 1440
    wall, true = (_fit_to_sessions((minutes + offset) % 1440) for offset in (0, 480))
    is_in_nanoseconds = len(epochs[0]) == 19
    if (
        {"ticktype"} <= set(names)
        or {"bidvolume", "askprice"} <= set(names)
        or (is_in_nanoseconds and "symbol" not in names)
    ):
        return bool(wall or not true)
    spans_the_day = minutes.is_between(525, 541).any() and minutes.is_between(780, 825).any()
    return wall == _IN_THE_DAY and (is_in_nanoseconds or {"open", "amount"} <= set(names) or spans_the_day)


def _fit_to_sessions(minutes: pl.Series) -> int:
    by_day = minutes.is_between(8 * 60 + 30, 14 * 60 + 30)
    if by_day.sum() >= 0.98 * len(minutes):
        return _IN_THE_DAY
    return int((by_day | (minutes >= 14 * 60 + 50) | (minutes <= 5 * 60 + 1)).sum() >= 0.98 * len(minutes))


def _by_session(grid: Grid, session: int, name: str) -> Format:
    """A night row is listed after the day row that it precedes. Each gets its session's closing time."""
    close = grid.cells(session).replace_strict(dict.fromkeys(("盤後", "after_market"), "05:00"), default="13:45")
    frame = grid.frame.with_columns(close.alias(str(len(grid.names))))
    return Format(replace(grid, names=[*grid.names, "time"], frame=frame), name, sort=True)


def _twse_indices(grid: Grid) -> Format:
    """One column for each index becomes one row for each value."""
    if grid.cells(0).str.contains("年.*月.*日.*指數統計").any():
        raise DataError("it holds several days' reports, one after another: keep one day to a file")
    symbols = {str(i): "TAIEX" if i == 1 else name.strip() for i, name in enumerate(grid.names) if i}
    long = grid.frame.unpivot(list(symbols), index=["0", LINE, MISFIT], variable_name="symbol")
    frame = long.select("0", LINE, MISFIT, **{"1": pl.col("symbol").replace_strict(symbols), "2": pl.col("value")})
    grid = replace(grid, names=["時間", "symbol", "指數"], frame=frame.sort(LINE, maintain_order=True))
    opening = unwrap(grid.cells(0)).str.contains("^0?9:00(:00)?( AM)?$")
    return Format(grid, "TWSE index by the second", is_checked=True, skips={"yesterday's close": opening})
