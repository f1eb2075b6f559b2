"""Dropping the rows that are no ticks, and refusing a file that was misunderstood."""

from typing import NamedTuple

import polars as pl

from stream_fts.errors import DataError
from stream_fts.limits import MAX_SYMBOL_LENGTH
from stream_fts.sources.files.options import NoTicksError
from stream_fts.sources.files.parse import rows
from stream_fts.sources.files.parse.rows import Rows
from stream_fts.sources.files.split.grid import LINE

BAD_MESSAGE = "bad message"
_REMEDIES = {
    rows.WRONG_SHAPE: "the cells do not fit the header; a number with a comma needs quotes",
    rows.BAD_TIME: "name the column with --time-column or its form with --time-format",
    rows.BAD_PRICE: "name the column with --price-column or the decimal mark with --decimal",
    rows.BAD_VOLUME: "name the column with --volume-column, or say --volume-column none",
    rows.BAD_SYMBOL: f"a symbol is 1 to {MAX_SYMBOL_LENGTH} printable characters; name the column with --symbol-column",
    BAD_MESSAGE: "`stream-fts schema tick` shows what a tick holds",
}
"""Rows skipped for these reasons are faults. A few are reported; many mean that the file was misunderstood."""
_NO_DATA = ("empty", "footer", "heading", rows.NO_PRICE, rows.NO_TRADE)
FEW_FAULTS, FAULT_SHARE = 3, 0.05


class Skipped(NamedTuple):
    """The rows that were skipped for one reason, and the line of the first."""

    reason: str
    rows: int
    line: int

    def __str__(self) -> str:
        return f"{self.rows:,} {self.reason} (first at line {self.line})"


def ticks_of(read: Rows) -> tuple[pl.DataFrame, list[Skipped]]:
    """The rows to play, and those that were skipped."""
    by_reason = read.frame["skip", LINE].drop_nulls("skip").group_by("skip")
    skipped = by_reason.agg(pl.col(LINE).n_unique().alias("rows"), pl.col(LINE).min()).sort(LINE).rows()
    ticks = read.frame.drop("skip").filter(read.frame["skip"].is_null())
    trades = int(ticks["price"].is_not_nan().sum())
    faults = [(reason, count, line) for reason, count, line in skipped if reason in _REMEDIES]
    total = sum(count for _, count, _ in faults)
    if faults and (total >= trades or total > max(FEW_FAULTS, FAULT_SHARE * trades)):
        reason, count, line = max(faults, key=lambda fault: fault[1])
        fault = f"line {line}: {reason}{read.quote(reason, line)}, in {count:,} rows"
        raise DataError(f"{fault}: {_REMEDIES[reason]} (read as {read.how})")
    if not trades and not (read.day and ticks.height):
        if any(reason == rows.SPREAD for reason, _, _ in skipped):
            raise NoTicksError("it holds only spreads, whose prices are differences: --spreads reads them")
        if reasons := [reason for reason, _, _ in skipped if reason not in _NO_DATA]:
            raise NoTicksError(f"all its trades are skipped: {', '.join(reasons)} (read as {read.how})")
        raise NoTicksError(f"it is an empty answer: no row has a time and a price (read as {read.how})")
    return ticks, [Skipped(*row) for row in skipped]
