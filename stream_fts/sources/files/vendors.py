"""What some vendors' files need that no option can say: code that recognises or reshapes them."""

import re
from dataclasses import replace
from typing import Any

import polars as pl

from stream_fts.errors import DataError
from stream_fts.sources.files.options import NoTicksError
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


def with_dates_named(grid: Grid) -> Grid:
    """yfinance heads its dates with "Price"."""
    return replace(grid, names=["Date", *grid.names[1:]])
