"""Known layouts, as data: how to recognise a vendor's table, and the input options that read it.

To add a vendor, add an entry to LAYOUTS and a case to `tests/sources/files/test_layouts.py`. The first entry that
matches applies, and the user's own options override its options.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from stream_fts.errors import DataError
from stream_fts.hours import TAIFEX, TWSE, Hours
from stream_fts.options import InputOptions
from stream_fts.sources.files.options import NoTicksError, ReadOptions, RowFilter
from stream_fts.sources.files.split.grid import LINE, MISFIT, Grid, plain, unwrap

TAIEX = "發行量加權股價指數"
_IN_THE_DAY = 2
SPREAD_MONTHS = r"\d{6}\w*\s*/\s*\d{6}"
"""How TAIFEX writes the two months of a calendar spread."""


_CLOCK_LINE = re.compile(rb'(?m)^[ \t]*\{[^{\n]*"event"\s*:\s*"clock"')


def is_recording(text: bytes) -> bool:
    """Whether the lines are Fugle's or Shioaji's live messages."""
    return bool(re.search(rb'(?m)^\s*\{.*"(event"\s*:\s*"data"|simtrade"\s*:).*\}\s*$', text[: 1 << 16]))


def has_clocks(text: bytes) -> bool:
    """Whether the lines are messages with clocks among them. Such a log must be played in its own order."""
    return text[:4096].lstrip().startswith(b"{") and b'"clock"' in text and bool(_CLOCK_LINE.search(text))


def refuse_empty_answer(document: dict[str, Any]) -> None:
    """Raise for a JSON answer without rows, as TWSE, TPEx and FinMind give on a holiday."""
    if "stat" in document or any(isinstance(document.get(key), list) for key in ("data", "tables", "aaData")):
        answer_text = document.get("stat") or document.get("msg") or "no rows"
        raise NoTicksError(f"it is an empty answer from the server ({str(answer_text)[:80]!r})")


def is_vendor_header(names: list[str], *, has_time: bool) -> bool:
    """TWSE's indices name no price, and yfinance names no time."""
    return TAIEX in names if has_time else names[:1] == ["Price"] and "Close" in names


def counts_wall_time(grid: Grid) -> bool:
    """Shioaji's epochs count Taipei's wall clock. Its columns tell, and where they are gone, Taiwan's trading hours."""
    names = list(map(plain, grid.names))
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


def with_session_close(grid: Grid) -> Grid:
    """A night row is listed after the day row that it precedes. Each gets its session's closing time."""
    session = next(i for i, name in enumerate(grid.names) if plain(name) in ("交易時段", "tradingsession"))
    close = grid.cells(session).replace_strict(dict.fromkeys(("盤後", "after_market"), "05:00"), default="13:45")
    return replace(grid, names=[*grid.names, "time"], frame=grid.frame.with_columns(close.alias(str(len(grid.names)))))


def with_row_for_each_index(grid: Grid) -> Grid:
    """TWSE has a column for each index. Its first row, at 09:00:00, is marked as yesterday's close."""
    if grid.cells(0).str.contains("年.*月.*日.*指數統計").any():
        raise DataError("it holds several days' reports, one after another: keep one day to a file")
    symbols = {str(i): "TAIEX" if i == 1 else name.strip() for i, name in enumerate(grid.names) if i}
    long = grid.frame.unpivot(list(symbols), index=["0", LINE, MISFIT], variable_name="symbol")
    is_opening = unwrap(long["0"].str.strip_chars()).str.contains("^0?9:00(:00)?( AM)?$").cast(pl.String)
    cells = {"1": pl.col("symbol").replace_strict(symbols), "2": pl.col("value"), "3": pl.lit(is_opening)}
    frame = long.select("0", LINE, MISFIT, **cells).sort(LINE, maintain_order=True)
    return replace(grid, names=["時間", "symbol", "指數", "opening"], frame=frame)


@dataclass(frozen=True)
class Layout:
    """A table is of this layout if it `has` these columns, and most cells of those in `looks` match their patterns.

    Names are spelled as by `plain`, with | between alternatives. A table with no header has the names 1, 2 and so on.
    """

    name: str
    has: str
    options: InputOptions = field(default_factory=InputOptions)
    looks: dict[str, str] = field(default_factory=dict)
    title: str = ""
    """A pattern for the text above the header."""
    test: Callable[[Grid], bool] | None = None
    reshape: Callable[[Grid], Grid] | None = None
    refusal: str = ""
    """Why such a table is not read."""
    left_out: str = ""
    """What the rows are that its `where` leaves out."""
    symbol_in_name: str = ""
    """A pattern for the symbol in the file's name."""
    symbol_heads_price: bool = False
    is_dated_by_title: bool = False
    """Whether a date in the file's name counts for nothing, since it may be that of the download."""
    is_checked: bool = False
    """Whether the layout is fixed, so that no column can hide a symbol and no night can be misdated."""
    sort: bool = False
    hours: Hours | None = None

    def matches(self, grid: Grid) -> bool:
        names = list(map(plain, grid.names))
        return (
            all(set(wanted.split("|")) & set(names) for wanted in self.has.split())
            and all(grid.mostly(names.index(name), pattern) for name, pattern in self.looks.items())
            and bool(re.search(self.title, grid.title))
            and (self.test is None or self.test(grid))
        )

    def under(self, given: ReadOptions) -> ReadOptions:
        """The user's options, with this layout's where they gave none. Filters of different columns add up."""
        own = {name: value for name, value in vars(self.options).items() if not getattr(given, name)}
        filtered = {plain(RowFilter.parse(text).column) for text in given.where}
        where = tuple(text for text in self.options.where if plain(RowFilter.parse(text).column) not in filtered)
        return replace(replace(given, **own), where=where + given.where)


_TAIFEX = "商品代號 到期月份|交割年月 成交時間"
_BOTH_SIDES = 0.5
"""TAIFEX's volume counts the buyer and the seller."""
_TWSE_DAILY = "日期 收盤指數"

LAYOUTS = (
    Layout(
        "option trades",
        "履約價格|履約價|買賣權別|買賣權|strikeprice|exerciseprice|putcall",
        refusal="it holds option trades, which are not read: use the futures file, Daily_YYYY_MM_DD.zip",
    ),
    Layout(
        "TAIFEX trades",
        _TAIFEX,
        InputOptions(time_format="HHMMSScc", volume_scale=_BOTH_SIDES),
        looks={"成交時間": r"^\d{7,8}$"},
        is_checked=True,
        hours=TAIFEX,
    ),
    Layout(
        "TAIFEX trades",
        _TAIFEX,
        InputOptions(time_format="HHMMSS", volume_scale=_BOTH_SIDES),
        is_checked=True,
        hours=TAIFEX,
    ),
    Layout("TAIFEX daily quotes", "交易日期 契約 交易時段", reshape=with_session_close, sort=True),
    Layout("FinMind daily futures", "date futuresid tradingsession", reshape=with_session_close, sort=True),
    Layout(
        "TWSE index by the second",
        f"時間 {TAIEX}",
        InputOptions(where=("opening!=true",)),
        test=lambda grid: plain(grid.names[1]) == TAIEX,
        reshape=with_row_for_each_index,
        left_out="yesterday's close",
        is_dated_by_title=True,
        hours=TWSE,
        is_checked=True,
    ),
    Layout("TWSE daily index", _TWSE_DAILY, InputOptions(name="TAIEX", date_order="roc"), title=f"年.*{TAIEX}"),
    Layout("TWSE daily index", _TWSE_DAILY, InputOptions(name="TAIEX"), title=f'{TAIEX}|^[ ",\r]*$'),
    Layout("TWSE daily index", _TWSE_DAILY, InputOptions(date_order="roc"), title="年"),
    Layout(
        "TWSE quotes",
        "c d t z tv",
        InputOptions(symbol_column="c", date_column="d", time_column="t", price_column="z", volume_column="tv"),
        hours=TWSE,
    ),
    Layout("Shioaji history", "ts close", InputOptions(time_format="wall-epoch"), test=counts_wall_time),
    Layout(
        "Databento",
        "tsevent price",
        InputOptions(price_scale=1e-9, placeholder=(str(2**63 - 1),)),
        looks={"price": r"^-?\d{8,}$"},
    ),
    Layout(
        "Databento quotes",
        "bidpx00 askpx00",
        InputOptions(price_scale=1e-9, placeholder=(str(2**63 - 1),)),
        looks={"bidpx00": r"^-?\d{8,}$"},
    ),
    Layout("SKCOM", "nptr nclose", InputOptions(price_scale=0.01)),
    # Its `volume` is the day's so far.
    Layout("Fugle", "serial size volume", InputOptions(volume_column="size")),
    Layout(
        "yfinance",
        "price close",
        test=lambda grid: plain(grid.names[0]) == "price" and grid.first_cells(0, 1).to_list() == ["Ticker"],
        reshape=lambda grid: replace(grid, names=["Date", *grid.names[1:]]),  # It heads its dates with "Price".
        symbol_heads_price=True,
    ),
    Layout(
        "LOBSTER messages",
        "1 2 3 4 5 6",
        # Events 4 and 5 are executions, of visible and of hidden orders.
        InputOptions(
            time_column="1",
            time_format="seconds",
            timezone="America/New_York",
            where=("2=4,5",),
            volume_column="4",
            price_column="5",
            price_scale=1e-4,
        ),
        looks={"1": r"^\d{5}(\.\d+)?$", "2": "^[1-7]$", "3": r"^-?\d+$", "5": r"^-?\d+$", "6": "^-?1$"},
        left_out="order event",
        symbol_in_name=r"^[^_]+(?=_\d{4}-\d\d-\d\d_)",
        is_checked=True,
    ),
    *(
        # TAQ's codes: a trade that was marked as an error or cancelled, and the records that say so or correct one.
        Layout(
            "TAQ trades",
            column,
            InputOptions(where=(f"{column}!=7,8,10,11,12",)),
            looks={column: r"^\d\d?(\.0)?$"},
            left_out="cancelled",
        )
        for column in ("correction", "corr", "trcorr", "correctionindicator")
    ),
    *(
        Layout(
            "Binance trades",
            " ".join(plain(path + letter) for letter in letters),
            InputOptions(
                symbol_column=f"{path}s",
                time_column=f"{path}T",
                price_column=f"{path}p",
                volume_column=f"{path}q",
                where=(f"{path}e={event}",),
            ),
            left_out="other event",
        )
        for path in ("data.", "")
        for event, letters in (("aggTrade", "esqpTfl"), ("trade,aggTrade", "esqpT"))
    ),
    Layout(
        "trades beside buy and sell",
        "deal count buy sell",
        InputOptions(price_column="deal", volume_column="count", bid_column="buy", ask_column="sell"),
    ),
)
UNKNOWN = Layout("", "")


def layout_of(grid: Grid) -> Layout:
    return next((layout for layout in LAYOUTS if layout.matches(grid)), UNKNOWN)
