"""One symbol's trades, marks and errors as the pages' chart takes them.

Times are milliseconds on the zone's wall clock, so that no browser's own zone can move them. The report holds millions
of values, so most are small whole numbers: a time as its step from the last, and a price as `unit`s from another.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from stream_fts.hours import Sessions
from stream_fts.jit import Floats, Ints, Records
from stream_fts.times import wall_micros

Columns: TypeAlias = Mapping[str, Records]
LOSSES = "scored", "squared_error", "squared_move", "squared_mark_error"
"""For each trade, sums over it and those before it that a sample has left out."""
LEAST_STEP, MOST_STEPS = 20, 500
"""The errors are summed in steps of at least so many trades."""


def wall(ts: Ints, zone: str) -> Ints:
    return wall_micros(np.asarray(ts, np.int64), zone) // 1000


def session_rows(sessions: Sessions, zone: str) -> list[list[int]]:
    rows = np.column_stack([wall(sessions.starts, zone), wall(sessions.ends, zone), sessions.kinds])
    return list(rows.tolist())


def chart(trades: Columns, marks: Columns, horizons: list[str], zone: str) -> dict[str, Any]:
    """Pack a symbol's trades and marks for a page.

    `trades` has the LOSSES too, and `horizons` are labels such as "5".
    """
    trades, marks = (_by_time(columns) for columns in (trades, marks))
    price, widths = trades["price"], trades["upper"] - trades["lower"]
    usual = np.median(widths[widths > 0]) if (widths > 0).any() else 1e-3 * np.abs(price).max(initial=1e-9)
    unit = 10 ** (np.floor(np.log10(usual)) - 2)

    def band(columns: Columns, centres: Floats, suffix: str = "") -> dict[str, list[float]]:
        half_widths = (columns[f"upper{suffix}"] - columns[f"lower{suffix}"]) / 2
        return {"centre": centres.tolist(), "half": np.rint(half_widths / unit).tolist()}

    bands = {
        suffix: band(trades, np.rint((trades[f"forecast{suffix}"] - price) / unit), suffix)
        for suffix in ("", *(f"_{label}s" for label in horizons))
    }
    times, mark_times = (np.diff(wall(columns["ts"], zone), prepend=0).tolist() for columns in (trades, marks))
    return {
        "unit": float(unit),
        "trades": {"time": times, "price": price.tolist(), **bands.pop("")},
        "ahead": [{"label": label, **own} for label, own in zip(horizons, bands.values(), strict=True)],
        "marks": {"time": mark_times, **band(marks, np.diff(np.rint(marks["mark"] / unit), prepend=0))},
        "errors": _errors(trades),
    }


def _by_time(columns: Columns) -> Columns:
    order = np.argsort(columns["ts"], kind="stable")
    return {name: column[order] for name, column in columns.items()}


def _errors(trades: Columns) -> dict[str, list[Any]]:
    """Each step's first row among the trades, and its sums."""
    scored = np.cumsum(trades["scored"])
    size = max(LEAST_STEP, scored.max(initial=0) / MOST_STEPS)
    steps = np.minimum((scored - 1).clip(0) // size, max(0, scored.max(initial=0) // size - 1))
    firsts = np.flatnonzero(np.diff(steps, prepend=-1))
    sums = {name: np.add.reduceat(trades[name], firsts).tolist() for name in LOSSES}
    return {"row": firsts.tolist()} | {name: [float(f"{value:.5g}") for value in own] for name, own in sums.items()}
