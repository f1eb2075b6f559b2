"""Rows that are no trades, by `--where` or by what they say of themselves."""

import polars as pl

from stream_fts.errors import DataError
from stream_fts.sources.files.identify import Columns, column_called, listing, unused
from stream_fts.sources.files.options import NoTicksError, RowFilter
from stream_fts.sources.files.parse.figures import is_among
from stream_fts.sources.files.split.grid import Grid, plain

_YES = ["1", "1.0", "true", "y", "yes", "是"]
KINDS = "action type event eventtype kind msgtype messagetype updatetype recordtype ticktype"
TRADE = r"^(t|last|成交)$|trade|match|execut|fill"
_CHANGE = r"add|new|creat|insert|cancel|delet|remov|modif|chang|amend|replac"
OTHER = rf"^([abcfmqr]|open|done|received)$|{_CHANGE}|update|order|quote|book|depth|snapshot|bid|ask|trial|試撮|委"
_STATES = "status state tradestatus flag " + KINDS
_CANCELLED = "cancel cancelled canceled busted bust broken void deleted 取消"
_OF_A_BOOK = {"issnapshot", "level", "depth", "position", "orders", "ordercount", "updateid", "updatetype", "action"}


def filter_column(grid: Grid, text: str) -> int:
    if (column := column_called(grid.names, RowFilter.parse(text).column)) is None:
        raise DataError(f"--where {text!r} names a column that is not there: {listing(grid)}")
    return column


def left_out_by(grid: Grid, text: str) -> pl.Series:
    wanted = RowFilter.parse(text)
    return is_among(grid.cells(filter_column(grid, text)), wanted.values) == wanted.is_negated


def no_trades(grid: Grid, roles: Columns, volume: pl.Series, filtered: set[int]) -> dict[str, pl.Series]:
    """The rows that are no trades, by reason. `--where` has settled the `filtered` columns. Book levels are refused."""
    flags = {"trial match": roles.trial, "odd lot": roles.odd_lot, "cancelled": roles.cancelled}
    found = {
        reason: grid.cells(column).str.to_lowercase().is_in(_YES)
        for reason, column in flags.items()
        if column is not None and column not in filtered
    }
    if roles.price is None:
        return found
    others = {plain(grid.names[column]): column for column in unused(grid, roles) if column not in filtered}
    for name in filter(others.__contains__, _STATES.split()):
        if (is_cancelled := grid.cells(others[name]).str.to_lowercase().is_in(_CANCELLED.split())).any():
            found["cancelled"] = is_cancelled
    for name in filter(others.__contains__, KINDS.split()):
        kinds = grid.cells(others[name]).str.to_lowercase()
        if (is_trade := kinds.str.contains(TRADE) & ~kinds.str.contains("cancel|bust")).any():
            return found | {"book event": ~is_trade & kinds.str.contains(OTHER)}
        if kinds.n_unique() > 1 and kinds.str.contains(_CHANGE).all() and kinds.str.contains("order").any():
            raise NoTicksError(f"it holds order events and no trades, by the column {grid.names[others[name]]!r}")
    side = others.get("side", others.get("type"))
    has_deletions = roles.volume is not None and (volume == 0).any()
    if (
        side is not None
        and grid.mostly(side, "(?i)^(bid|ask|offer|a|b)s?$")
        and (has_deletions or _OF_A_BOOK & others.keys())
    ):
        raise NoTicksError("it holds order-book updates, a price level a row, and no trades or best quotes")
    return found
