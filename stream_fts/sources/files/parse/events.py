"""Rows that say of themselves that they are no trades."""

import polars as pl

from stream_fts.sources.files.identify import Columns, unused
from stream_fts.sources.files.options import NoTicksError
from stream_fts.sources.files.split.grid import Grid, plain

_YES = ["1", "1.0", "true", "y", "yes", "是"]
_KINDS = "action type event eventtype kind msgtype messagetype updatetype recordtype ticktype"
_TRADES = "t trade trades last match execution 成交"
_OTHERS = (
    "a c m r f q add cancel modify update delete insert open done change "
    "quote book depth snapshot bid ask received trial 試撮 委託"
)
_OF_A_BOOK = {"issnapshot", "level", "depth", "position", "orders", "ordercount", "updateid", "updatetype", "action"}


def no_trades(grid: Grid, roles: Columns, volume: pl.Series) -> dict[str, pl.Series]:
    """By reason. A table that is all order-book levels is refused."""
    flags = {"trial match": roles.trial, "odd lot": roles.odd_lot}
    found = {
        reason: grid.cells(column).str.to_lowercase().is_in(_YES)
        for reason, column in flags.items()
        if column is not None
    }
    if roles.price is None:
        return found
    others = {plain(grid.names[column]): column for column in unused(grid, roles)}
    for name in filter(others.__contains__, _KINDS.split()):
        kinds = grid.cells(others[name]).str.to_lowercase()
        if kinds.is_in(_TRADES.split()).any():
            return found | {"book event": kinds.is_in(_OTHERS.split())}
    side = others.get("side", others.get("type"))
    has_deletions = roles.volume is not None and (volume == 0).any()
    if (
        side is not None
        and grid.mostly(side, "(?i)^(bid|ask|offer|a|b)s?$")
        and (has_deletions or _OF_A_BOOK & others.keys())
    ):
        raise NoTicksError("it holds order-book updates, a price level a row, and no trades or best quotes")
    return found
