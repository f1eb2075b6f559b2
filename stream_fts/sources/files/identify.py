"""Which column is which: by option, by name, or where only one reading is possible, by position."""

import re
import time
from dataclasses import dataclass, replace

import polars as pl

from stream_fts.errors import DataError
from stream_fts.sources.files.column_names import COLUMN_NAMES
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.parse.times_of_day import WITH_COLONS
from stream_fts.sources.files.split.grid import Grid, plain, unwrap
from stream_fts.sources.files.vendors import is_vendor_header
from stream_fts.ticks import TICK_NUMBERS

_STAMP = r"^\d{4}[-/]\d\d[-/]\d\d[ T]\d\d?:"
NO_COLUMN = "none"
MAX_LISTED = 60
_DATE = r"^((19|20)\d\d[01]\d[0-3]\d|\d{1,4}[-/.]\d\d?[-/.]\d{1,4})$"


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
            found[role] = next(
                (
                    spellings.index(name)
                    for spellings in (plains, leaves)
                    for name in known.split()
                    if name in spellings
                ),
                None,
            )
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


def _is_clock(grid: Grid, column: int) -> bool:
    """Whether a column holds epochs of the past, which unlike ids do not simply count up."""
    cells = grid.first_cells(column, 1000).drop_nulls()
    epochs = cells.filter(cells.str.contains(r"^(\d{10}|\d{13}|\d{16}|\d{19})(\.\d+)?$"))
    if len(epochs) * 2 <= len(cells) or int(epochs[0][:10]) > time.time() + 86_400:
        return False
    return (
        len(epochs) < 2
        or not (epochs.cast(pl.Int64, strict=False).diff().drop_nulls().abs() == 1).all()
        or "." in epochs[0]
    )


def _times_by_position(grid: Grid, columns: Columns) -> Columns:
    """An unnamed first column is the time. A date and a clock time find each other by their looks."""
    if not columns.has_time:
        unnamed = [i for i in unused(grid, columns) if plain(grid.names[i]) in ("", "indexlevel0")]
        if (not grid.has_header or len(grid.names) == 2) and 0 in unused(grid, columns):
            unnamed = [0]
        if not unnamed:
            return columns
        columns = replace(columns, time=unnamed[0])
        if grid.mostly(unnamed[0], r"^\d+$") and not grid.mostly(unnamed[0], _DATE) and not _is_clock(grid, unnamed[0]):
            # A trade's number, or a row's, can pass for an epoch.
            clocks = (i for i in unused(grid, columns) if _is_clock(grid, i) or grid.mostly(i, _STAMP))
            columns = replace(columns, time=next(clocks, unnamed[0]))
    if columns.time is not None and columns.date is None and grid.mostly(columns.time, _DATE):
        dated = replace(columns, time=None, date=columns.time)
        clock = next((i for i in unused(grid, dated) if grid.mostly(i, WITH_COLONS)), None)
        return columns if clock is None else replace(dated, time=clock)
    if columns.time is None:
        return replace(columns, time=next((i for i in unused(grid, columns) if grid.mostly(i, WITH_COLONS)), None))
    if columns.date is None and grid.mostly(columns.time, rf"{WITH_COLONS}|^\d{{1,9}}$"):
        return replace(columns, date=next((i for i in unused(grid, columns) if grid.mostly(i, _DATE)), None))
    return columns


def _prices_by_position(grid: Grid, columns: Columns) -> Columns:
    """A last unused column, or a bid and an ask beside a time of day."""
    rest = unused(grid, columns)
    if len(rest) == 1 and columns.volume is None and not grid.unread:
        return replace(columns, price=rest[0])
    if not grid.has_header and len(rest) in (2, 3) and not grid.mostly(columns.time or 0, _DATE):
        bid, ask = (_numbers(grid, column).to_numpy() for column in rest[:2])
        spread = ask - bid
        quoted = (spread >= 0) & (spread < 0.01 * abs(bid))
        if quoted.sum() >= 0.9 * (spread == spread).sum() > 0:
            return replace(columns, bid=rest[0], ask=rest[1])
    return columns
