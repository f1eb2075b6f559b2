"""Which column is which: by option, by name, or where only one reading is possible, by position."""

import re
import time
from dataclasses import dataclass, replace

import polars as pl

from stream_fts.errors import DataError
from stream_fts.sources.files.layouts import is_vendor_header
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.parse.timestamps import WITH_COLONS
from stream_fts.sources.files.split.grid import Grid, plain, unwrap
from stream_fts.ticks import TICK_NUMBERS

_STAMP = r"^\d{4}[-/]\d\d[-/]\d\d[ T]\d\d?:"
NO_COLUMN = "none"
MAX_LISTED = 60
LEAST_STEPS = 20
"""No price goes the same way so many times in a row, with never a pause."""
_EPOCH = r"^(\d{10})(\d{3}){0,3}(\.\d+)?$"
ID = r"(?i:(^|[\W_]|trade|order|row)(id|seq(uence)?|serial|no)|(trade|order).?num(ber)?|[序編]號)$|[a-z](Id|ID|No|Seq)$"
_OF_TIME = r"(?i)time|date|hhmm|clock|時|日"
_DATE = r"^((19|20)\d\d[01]\d[0-3]\d(\.0+)?|\d{1,4}[-/.]\d\d?[-/.]\d{1,4})$"
COLUMN_NAMES = {
    "time": "datetime timestamp ts matchtime tradetime time 成交時間 日期時間 時間 成交时间 时间 "
    "timeutc timestamputc datetimeutc utctime gmttime localtime epoch unixtime unix opentime "
    "tsevent updatetime ntimehms ticktime transacttime tradetimestamp",
    "milliseconds": "updatemillisec millisec millisecond milliseconds msec 毫秒 最后修改毫秒",
    "microseconds": "ntimemillismicros microsec microsecond microseconds",
    "date": "actionday 业务日期 date tradedate tradingdate tradingday businessdate "
    "交易日 成交日期 交易日期 日期 年月日 年月 day year 年份 年度 年 mdate ndate 資料日期",
    "price": "price tradeprice lastprice dealprice 成交價格 成交價 價格 成交价格 成交价 价格 close closeprice "
    "closingprice closelast last 收盤價 收盤指數 收盤 收盘价 收盘 mid midprice adjclose 指數 "
    "latesttradeprice nclose closed 最新价 最新價 成交 tradedprice matchprice ltp",
    "bid": "bid bidprice bestbid bidprice1 bid1 nbid 買價 買進價 買進 买价 "
    "bids0price bid0price bidprice0 bidpx bidpx00 bidprice01 bestbidprice 委買價 买一价",
    "ask": "ask askprice bestask askprice1 ask1 nask offer 賣價 賣出價 賣出 卖价 ofr offerprice "
    "asks0price ask0price askprice0 askpx askpx00 askprice01 bestaskprice bestoffer 委賣價 卖一价",
    "bid_size": "bidsize bidvolume bidqty bidvol bidamount bidvolume1 買量 委買量 bidsiz bidsz00 bids0amount bids0size",
    "ask_size": "asksize askvolume askqty askvol askamount askvolume1 賣量 委賣量 ofrsiz offersize asksz00 "
    "asks0amount asks0size",
    "volume": "volume size qty quantity vol 成交數量 成交量 單量 數量 成交股數 数量 totalvolume amount "
    "tradingvolume tradevolume tradingshares 成交張數 成交仟股 nqty",
    "symbol": "symbol ticker code futuresid stockid prod product productid productcode contract instrument "
    "pair sym 商品代號 商品代碼 契約 證券代號 股票代號 代號 代碼 商品 代码 股票代碼 證券名稱 股票名稱 "
    "證券代碼 公司代碼 公司代號 證券碼 期貨代碼 coid stockno stockcode securitiescompanycode instrumentid securityid "
    "合约代码 证券代码 股票代码 tscode name 簡稱 名稱",
    "month": "到期月份 交割年月 contractdate contractmonth deliverymonth expirymonth expiry expiration",
    "trial": "simtrade istrial nsimulate simulate 試撮 試撮註記 試算揭示",
    "odd_lot": "intradayodd oddlot isoddlot",
    "cancelled": "cancelled canceled iscancelled iscanceled cancelflag busted isbusted",
}
"""Names for each role, in order of preference."""


@dataclass(frozen=True)
class Columns:
    """The position of the column that has each role."""

    time: int | None = None
    date: int | None = None
    price: int | None = None
    bid: int | None = None
    ask: int | None = None
    bid_size: int | None = None
    ask_size: int | None = None
    volume: int | None = None
    symbol: int | None = None
    month: int | None = None
    trial: int | None = None
    odd_lot: int | None = None
    cancelled: int | None = None
    milliseconds: int | None = None
    microseconds: int | None = None

    @property
    def has_time(self) -> bool:
        return self.time is not None or self.date is not None

    @property
    def has_price(self) -> bool:
        return self.price is not None or None not in (self.bid, self.ask)


def column_called(names: list[str], choice: str) -> int | None:
    if choice in names:
        return names.index(choice)
    if choice.isdecimal():
        return int(choice) - 1 if 1 <= int(choice) <= len(names) else None
    return next((i for i, name in enumerate(names) if plain(name) == plain(choice)), None)


def _by_name(names: list[str], choices: dict[str, str]) -> Columns:
    """A column that the user chose has no second role."""
    found = {role: column_called(names, choice) for role, choice in choices.items()}
    plains = ["" if i in found.values() else plain(name) for i, name in enumerate(names)]
    leaves = [
        spelling and plain(name.rpartition(".")[2]) * ("." in name and not re.search(r"(?i)(bid|ask|offer).*\.", name))
        for spelling, name in zip(plains, names, strict=True)
    ]
    for role, known in COLUMN_NAMES.items():
        if role not in choices:
            places = (spelled.index(name) for spelled in (plains, leaves) for name in known.split() if name in spelled)
            found[role] = next(places, None)
    return Columns(**found)


def _choices(options: ReadOptions) -> dict[str, str]:
    return {role: choice for role in COLUMN_NAMES if (choice := getattr(options, f"{role}_column", None)) is not None}


def is_header(names: list[str], options: ReadOptions) -> bool:
    """Whether a row names a time and a price. Columns chosen by position fit any row, so they do not count."""
    choices = _choices(options).items()
    found = _by_name(names, {role: name for role, name in choices if not name.isdecimal() or int(name) > len(names)})
    return (found.has_time and found.has_price) or is_vendor_header(names, has_time=found.has_time)


def find(grid: Grid, options: ReadOptions) -> Columns:
    choices = _choices(options)
    if (symbol := choices.get("symbol", "")) not in grid.names and "+" in symbol:
        choices["symbol"], _, choices["month"] = symbol.partition("+")
    columns = _by_name(_candidates(grid, options), choices)
    if not columns.has_price:
        columns = replace(columns, price=_by_name(grid.names, choices).price)
    if "month" in choices and columns.month is None:
        columns = replace(columns, symbol=None)
    _check_choices(grid, columns, options)
    columns = _times_by_position(grid, columns)
    if not columns.has_time:
        raise DataError(f"cannot tell which column is the time ({listing(grid)}): name it with --time-column")
    if not columns.has_price:
        columns = _prices_by_position(grid, columns)
    if not columns.has_price:
        raise DataError(
            f"cannot tell which column is the price ({listing(grid)}): name it with --price-column, "
            "or for the mids of quotes, give --bid-column and --ask-column"
        )
    if columns.price is None and not (options.bid_column or options.ask_column):
        _refuse_unnamed_trades(grid, columns)
    return columns


def listing(grid: Grid) -> str:
    """The columns, for an error."""
    if not grid.has_header:
        return f"it has no header, and begins {_first_row(grid)}"
    listed = ", ".join(name[:30] for name in grid.names[:MAX_LISTED])
    more = f" and {len(grid.names) - MAX_LISTED:,} more" * (len(grid.names) > MAX_LISTED)
    unread = "".join(f"; {name[:30]!r} is {kind}, which is not read" for name, kind in list(grid.unread.items())[:5])
    return f"its columns are {listed}{more}{unread}"


def _candidates(grid: Grid, options: ReadOptions) -> list[str]:
    """The names, without those that must take no role by their name: a feature's, and a flag's that reads as a time."""
    times, others = COLUMN_NAMES["time"].split(), f"{COLUMN_NAMES['price']} {COLUMN_NAMES['symbol']}".split()
    names = list(grid.names)
    for column, name in enumerate(grid.names):
        is_feature = name in options.features and name not in TICK_NUMBERS and plain(name) in others
        is_flag = plain(name) in times and grid.first_cells(column, 50).is_in(["0", "1", "true", "false"]).all()
        if (is_feature or is_flag) and name not in _choices(options).values():
            names[column] = "unused"
    return names


def _check_choices(grid: Grid, columns: Columns, options: ReadOptions) -> None:
    plains = list(map(plain, grid.names))
    for role in ("time", "date", "price", "bid", "ask", "volume", "symbol"):
        chosen, index = getattr(options, f"{role}_column"), getattr(columns, role)
        if chosen in grid.unread:
            kind = grid.unread[chosen]
            raise DataError(f"--{role}-column {chosen!r} is there, but it is {kind}: save it as numbers or as text")
        is_for_another = role in ("bid", "ask") and options.is_one_of_many and columns.price is not None
        if chosen is not None and index is None and (role, chosen) != ("volume", NO_COLUMN) and not is_for_another:
            raise DataError(f"--{role}-column {chosen!r} is not there: {listing(grid)}")
        is_sure = chosen is not None and (chosen.isdecimal() or grid.names.count(chosen) == 1)
        is_needed = role not in ("bid", "ask") or columns.price is None
        if index is not None and is_needed and not is_sure and plains.count(plains[index]) > 1:
            alike = {number: grid.names[number - 1] for number, name in enumerate(plains, 1) if name == plains[index]}
            called = " and ".join(map(repr, dict.fromkeys(alike.values())))
            raise DataError(f"several columns are called {called}: say --{role}-column {' or '.join(map(str, alike))}")


def _numbers(grid: Grid, column: int) -> pl.Series:
    return unwrap(grid.first_cells(column, 1000)).str.replace(",", ".").cast(pl.Float64, strict=False)


def _refuse_unnamed_trades(grid: Grid, columns: Columns) -> None:
    """A column that is now at the bid and now at the ask holds trades. Mids must not replace them in silence."""
    bid, ask = _numbers(grid, columns.bid or 0), _numbers(grid, columns.ask or 0)
    for column in unused(grid, columns):
        values = _numbers(grid, column)
        at_bid, at_ask = (int(((values == side) & (bid < ask)).sum()) for side in (bid, ask))
        if min(at_bid, at_ask) >= 0.15 * values.count() > 0 and at_bid + at_ask >= 0.6 * values.count():
            name, sides = grid.names[column], [grid.names[side or 0] for side in (columns.bid, columns.ask)]
            raise DataError(
                f"the column {name!r} looks like the price of trades: say --price-column {name!r}, "
                f"or for the mids, --bid-column {sides[0]!r} --ask-column {sides[1]!r}"
            )


def find_features(grid: Grid, columns: Columns, names: tuple[str, ...]) -> dict[str, int]:
    """The column of each feature. A name must match exactly, as it must in a live message.

    One of a tick's own numbers, such as `volume`, is read in that role, and is only checked here.
    """
    own = {name for name in TICK_NUMBERS if name == "price" or getattr(columns, name) is not None}
    for name in names:
        if name not in (own if name in TICK_NUMBERS else grid.names):
            raise DataError(f"the feature {name!r} is not there: its columns are {', '.join(grid.names)[:2000]}")
    return {name: grid.names.index(name) for name in names if name not in TICK_NUMBERS}


def unused(grid: Grid, columns: Columns) -> list[int]:
    return [i for i in range(len(grid.names)) if i not in vars(columns).values()]


def _first_row(grid: Grid) -> str:
    cells = [grid.first_cells(column, 1)[0] for column in range(min(12, len(grid.names)) if grid.frame.height else 0)]
    return ", ".join(f"{number}: {str(cell).strip()[:30]}" for number, cell in enumerate(cells, 1))


def _steps(grid: Grid, column: int) -> pl.Series:
    """The differences between a column's first cells. There are none unless all are whole numbers, as ids are."""
    numbers = grid.first_cells(column, 1000).drop_nulls().cast(pl.Int64, strict=False)
    return numbers.clear() if numbers.has_nulls() else numbers.diff().drop_nulls()


def _counts_rows(grid: Grid, column: int) -> bool:
    return set(_steps(grid, column)) in ({1}, {-1})


def _is_row_index(grid: Grid, column: int) -> bool:
    """It begins too low for a clock, or counts the rows, or stands beside a time. Years and epochs may count too."""
    if grid.mostly(column, rf"{_EPOCH}|^(19|20)\d\d$") or re.search(_OF_TIME, grid.names[column]):
        return False
    beside = (re.search(_OF_TIME, name) or grid.mostly(i, _DATE) for i, name in enumerate(grid.names) if i != column)
    begins_low = grid.first_cells(column, 1).str.contains(r"^[1-9]?\d$").all()
    return begins_low or (grid.has_header and (_counts_rows(grid, column) or any(beside)))


def _is_id(grid: Grid, column: int, *, is_intraday: bool) -> bool:
    """Whether it is named as an id, or only ever goes one way. From year to year a true series may do that too."""
    steps, name = _steps(grid, column).sign(), grid.names[column]
    is_one_way = set(steps) in ({1}, {-1}) and (not name or (is_intraday and len(steps) >= LEAST_STEPS))
    counts = is_one_way or (_counts_rows(grid, column) and len(steps) > 2)
    return bool(re.search(ID, name)) or (counts and plain(name) != "value")


def _is_epoch(grid: Grid, column: int) -> bool:
    """Whether a column holds epochs of the past, which unlike ids do not simply count up."""
    seconds = grid.first_cells(column, 50).str.extract(_EPOCH).cast(pl.Int64)
    return grid.mostly(column, _EPOCH) and (seconds < time.time() + 86_400).any() and not _counts_rows(grid, column)


def _times_by_position(grid: Grid, columns: Columns) -> Columns:
    """An unnamed first column is the time, unless it numbers the rows. A date and a clock go by their looks."""
    if not columns.has_time:
        rest = [i for i in unused(grid, columns) if not re.search(ID, grid.names[i])]
        unnamed = [i for i in rest if plain(grid.names[i]) in ("", "indexlevel0")]
        if (not grid.has_header or len(grid.names) == 2) and 0 in rest:
            unnamed = [0]
        if not unnamed:
            return columns
        columns = replace(columns, time=(first := unnamed[0]))
        if grid.mostly(first, r"^\d+$") and not grid.mostly(first, _DATE) and not _is_epoch(grid, first):
            is_index = _is_row_index(grid, first)
            looks = f"{_STAMP}|{WITH_COLONS}" + f"|{_DATE}" * (
                is_index and not any(re.search("(?i)time|時間", name) for name in grid.names)
            )
            times = (i for i in rest if _is_epoch(grid, i) or grid.mostly(i, looks))
            if not (columns := replace(columns, time=next(times, None if is_index else first))).has_time:
                return columns
    if columns.time is not None and columns.date is None and grid.mostly(columns.time, _DATE):
        dated = replace(columns, time=None, date=columns.time)
        clock = next((i for i in unused(grid, dated) if grid.mostly(i, WITH_COLONS)), None)
        return columns if clock is None else replace(dated, time=clock)
    if columns.time is None:
        return replace(columns, time=next((i for i in unused(grid, columns) if grid.mostly(i, WITH_COLONS)), None))
    if columns.date is None and grid.mostly(columns.time, rf"{WITH_COLONS}|^\d{{1,9}}(\.0+)?$"):
        return replace(columns, date=next((i for i in unused(grid, columns) if grid.mostly(i, _DATE)), None))
    return columns


def _prices_by_position(grid: Grid, columns: Columns) -> Columns:
    """A last unused column that is no id, or a bid and an ask beside a time of day."""
    rest = unused(grid, columns)
    if len(rest) == 1 and columns.volume is None and not grid.unread:
        is_intraday = columns.time is not None and grid.mostly(columns.time, rf":|{_EPOCH}")
        return columns if _is_id(grid, rest[0], is_intraday=is_intraday) else replace(columns, price=rest[0])
    if not grid.has_header and len(rest) in (2, 3) and not grid.mostly(columns.time or 0, _DATE):
        bid, ask = (_numbers(grid, column).to_numpy() for column in rest[:2])
        spread = ask - bid
        quoted = (spread >= 0) & (spread < 0.01 * abs(bid))
        if quoted.sum() >= 0.9 * (spread == spread).sum() > 0:
            return replace(columns, bid=rest[0], ask=rest[1])
    return columns
