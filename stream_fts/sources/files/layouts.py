"""Known layouts, as data: how to recognise a vendor's table, and the input options that read it.

To add a vendor, add an entry to LAYOUTS and a case to `tests/sources/files/test_layouts.py`. The first entry that
matches applies, and the user's own options override its options.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from stream_fts.hours import TAIFEX, TWSE, Hours
from stream_fts.options import InputOptions
from stream_fts.sources.files import vendors
from stream_fts.sources.files.options import ReadOptions, RowFilter
from stream_fts.sources.files.split.grid import Grid, plain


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
    Layout("TAIFEX daily quotes", "交易日期 契約 交易時段", reshape=vendors.with_session_close, sort=True),
    Layout("FinMind daily futures", "date futuresid tradingsession", reshape=vendors.with_session_close, sort=True),
    Layout(
        "TWSE index by the second",
        f"時間 {vendors.TAIEX}",
        InputOptions(where=("opening!=true",)),
        test=lambda grid: plain(grid.names[1]) == vendors.TAIEX,
        reshape=vendors.with_row_for_each_index,
        left_out="yesterday's close",
        is_dated_by_title=True,
        hours=TWSE,
        is_checked=True,
    ),
    Layout("TWSE daily index", _TWSE_DAILY, InputOptions(name="TAIEX", date_order="roc"), title=f"年.*{vendors.TAIEX}"),
    Layout("TWSE daily index", _TWSE_DAILY, InputOptions(name="TAIEX"), title=f'{vendors.TAIEX}|^[ ",\r]*$'),
    Layout("TWSE daily index", _TWSE_DAILY, InputOptions(date_order="roc"), title="年"),
    Layout(
        "TWSE quotes",
        "c d t z tv",
        InputOptions(symbol_column="c", date_column="d", time_column="t", price_column="z", volume_column="tv"),
        hours=TWSE,
    ),
    Layout("Shioaji history", "ts close", InputOptions(time_format="wall-epoch"), test=vendors.counts_wall_time),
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
        reshape=vendors.with_dates_named,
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
