"""Which column is which: by option, by name, or where only one reading is possible, by position."""

import re
import unicodedata
from dataclasses import dataclass, replace

import polars as pl

from stream_fts.errors import DataError
from stream_fts.feeds.grid import Grid, unwrap
from stream_fts.feeds.options import ReadOptions

_NAMES = {
    "time": "datetime timestamp ts matchtime tradetime time 成交時間 日期時間 時間 成交时间 时间 "
    "timeutc timestamputc datetimeutc utctime gmttime localtime epoch unixtime unix opentime",
    "date": "date tradedate 成交日期 交易日期 日期 年月日 day year 年份 年度 年",
    "price": "price tradeprice lastprice dealprice 成交價格 成交價 價格 成交价格 成交价 价格 close closeprice "
    "closingprice closelast last 收盤價 收盤指數 收盤 收盘价 收盘 mid midprice adjclose 指數",
    "bid": "bid bidprice bestbid 買價 買進價 買進 买价",
    "ask": "ask askprice bestask offer 賣價 賣出價 賣出 卖价",
    "volume": "volume size qty quantity vol 成交數量 成交量 單量 數量 成交股數 数量 totalvolume amount",
    "symbol": "symbol ticker code futuresid stockid prod product productid productcode contract instrument "
    "pair sym 商品代號 商品代碼 契約 證券代號 股票代號 代號 代碼 商品 代码",
    "month": "到期月份 contractdate contractmonth deliverymonth expirymonth expiry expiration",
    "trial": "simtrade istrial",
}
"""Names for each role, in order of preference."""


@dataclass(frozen=True)
class Columns:
    time: int | None = None
    date: int | None = None
    price: int | None = None
    bid: int | None = None
    ask: int | None = None
    volume: int | None = None
    symbol: int | None = None
    month: int | None = None
    trial: int | None = None

    @property
    def has_time(self) -> bool:
        return self.time is not None or self.date is not None

    @property
    def has_price(self) -> bool:
        return self.price is not None or None not in (self.bid, self.ask)


def plain(name: str) -> str:
    """A column's name without case, spacing, punctuation or a unit in brackets."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=.)[(\[].*[)\]]", "", name))


def _by_name(names: list[str], options: ReadOptions) -> Columns:
    plains, found = list(map(plain, names)), {}
    for role, known in _NAMES.items():
        chosen = getattr(options, f"{role}_column", None)
        if chosen is None:
            wanted = next((name for name in known.split() if name in plains), None)
        elif chosen in names or (chosen.isdecimal() and 1 <= int(chosen) <= len(names)):
            found[role] = names.index(chosen) if chosen in names else int(chosen) - 1
            continue
        else:
            wanted = plain(chosen)
        if wanted in plains:
            found[role] = plains.index(wanted)
    return Columns(**found)


def is_header(names: list[str], options: ReadOptions) -> bool:
    """Whether a row names a time and a price. Columns chosen by number fit any row, so they do not count."""
    unnumbered = {key: None for key, value in vars(options).items() if "column" in key and str(value).isdecimal()}
    found = _by_name(names, replace(options, **unnumbered))  # type: ignore[arg-type]
    return found.has_time and (found.has_price or "發行量加權股價指數" in names)


def find(grid: Grid, options: ReadOptions) -> Columns:
    columns = _by_name(grid.names, options)
    listed = ", ".join(name[:30] for name in grid.names[:20])
    have = f"its columns are {listed}" if grid.has_header else f"it has {len(grid.names)} columns and no header"
    plains = list(map(plain, grid.names))
    for role in ("time", "date", "price", "volume", "symbol"):
        chosen, index = getattr(options, f"{role}_column"), getattr(columns, role)
        if chosen is not None and index is None:
            raise DataError(f"--{role}-column {chosen!r} is not there: {have}")
        if chosen is None and index is not None and plains.count(plains[index]) > 1:
            raise DataError(f"several columns are called {grid.names[index]!r}: choose with --{role}-column")
    if not columns.has_time and (not grid.has_header or len(grid.names) == 2) and columns.price != 0:
        columns = replace(columns, time=0)
    if not columns.has_time:
        raise DataError(f"cannot tell which column is the time ({have}): name it with --time-column")
    if not columns.has_price:
        columns = _by_position(grid, columns)
    if not columns.has_price:
        raise DataError(f"cannot tell which column is the price ({have}): name it with --price-column")
    return columns


def _by_position(grid: Grid, columns: Columns) -> Columns:
    rest = [i for i in range(len(grid.names)) if i not in vars(columns).values()]
    if len(rest) == 1:
        return replace(columns, price=rest[0])
    if not grid.has_header and len(rest) in (2, 3):
        bid, ask = (
            unwrap(grid.cells(i)).str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy() for i in rest[:2]
        )
        spread = ask - bid
        quoted = (spread >= 0) & (spread < 0.01 * abs(bid))
        if quoted.sum() >= 0.9 * (spread == spread).sum() > 0:
            return replace(columns, bid=rest[0], ask=rest[1])
    return columns
