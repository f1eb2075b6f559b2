"""When it works: the scorer's errors added up by hour of the day, by day and by session, or by month and year.

Each symbol's errors are summed in cells of a quarter of an hour, in the order of its trades, so that no batch changes a
sum. No cell holds a session break, or the boundary between two sessions of an exchange.
"""

from functools import cached_property
from statistics import fmean, median

import numpy as np
import polars as pl

from stream_fts.backtest.result import ENOUGH_TICKS, Period
from stream_fts.hours import Hours, Sessions, minutes_of, sessions_of, usual_gap
from stream_fts.jit import Ints, Records, kernel, layout
from stream_fts.pipeline.batch import NO_ROWS, Output
from stream_fts.pipeline.scorer import ERROR, SCORED
from stream_fts.stats.accuracy import NO_INTERVAL
from stream_fts.times import DAILY_GAP_SECONDS, QUARTER_HOUR, wall_micros

ENOUGH_DAYS = 15
"""Scored ones, for a month of daily data to have figures."""
_SUMS = ("scored", "squared_error", "squared_move", "squared_mark_error", "covered", "intervals")
_CELL = layout(symbol="<i8", ts="<i8", part="<i8", has_traded="?", **dict.fromkeys(_SUMS, "<f8"))
"""`ts` is that of its first trade. A cell ends with its quarter of an hour, or when the `part` changes."""
_FORMS = {"hour": "%H:00", "day": "%Y-%m-%d", "session": "%Y-%m-%d %H:%M", "month": "%Y-%m", "year": "%Y"}


class Periods:
    """The caller numbers the symbols from 0. It may set `hours` to an exchange's at any time."""

    def __init__(self, zone: str, hours: Hours | None, *, with_marks: bool) -> None:
        self.zone, self.hours, self._with_marks = zone, hours, with_marks
        self.minutes = NO_ROWS
        self._open, self._closed = np.zeros(0, _CELL), list[Records]()
        self.symbols: list[str] = []

    def add(self, numbers: Ints, output: Output) -> None:
        if (symbols := int(numbers.max(initial=-1)) + 1) > len(self._open):
            self._open = np.concatenate([self._open, np.zeros(symbols * 5 // 4 - len(self._open), _CELL)])
        ts, minutes, closed = output.ticks.ts, minutes_of(output.ticks.ts), np.empty(len(numbers), _CELL)
        self.minutes, parts = minutes_of(np.append(self.minutes, minutes)), np.zeros(len(ts), np.int64)
        if self.hours:
            sessions = self.hours.around(minutes)
            parts = sessions.starts[sessions.holding(ts)]
        mark_errors = output.mark_errors if self._with_marks else output.errors
        count = _add(self._open, numbers, ts, parts, output.errors, mark_errors, closed)
        self._closed.append(closed[:count].copy())

    @property
    def is_daily(self) -> bool:
        return usual_gap(self.minutes) > DAILY_GAP_SECONDS

    def sessions(self) -> Sessions:
        """Daily bars lie outside any trading hours."""
        return sessions_of(self.minutes, None if self.is_daily else self.hours)

    @cached_property
    def frame(self) -> pl.DataFrame:
        """Once the run is over: a row for each symbol and each period in which it was scored."""
        cells, sessions = np.concatenate([*self._closed, self._open[self._open["scored"] > 0]]), self.sessions()
        cells, symbols, frames = cells[np.argsort(cells["symbol"], kind="stable")], self.symbols, []
        for by in list(_FORMS)[: None if self.is_daily else 3]:
            starts = (
                sessions.starts[sessions.holding(cells["ts"])]
                if by == "session"
                else cells["ts"] // QUARTER_HOUR * QUARTER_HOUR
            )
            starts, index = np.unique(starts, return_inverse=True)
            labels = pl.Series(wall_micros(starts, self.zone)).cast(pl.Datetime("us")).dt.to_string(_FORMS[by])
            periods, of_start = np.unique(labels.to_numpy().astype(str), return_inverse=True)
            keys, index = np.unique(of_start[index] * len(symbols) + cells["symbol"], return_inverse=True)
            names = {
                "period": pl.Series(periods, dtype=pl.String).gather(keys // len(symbols)),
                "symbol": pl.Series(symbols, dtype=pl.String).gather(keys % len(symbols)),
            }
            sums = {name: np.bincount(index, cells[name]).astype(float) for name in _SUMS}
            frames.append(pl.DataFrame(names | sums).with_columns(by=pl.lit(by)))
        error, move, mark = (pl.col(name).sqrt() for name in _SUMS[1:4])
        return pl.concat(frames).select(
            "by",
            "period",
            "symbol",
            pl.col("scored").cast(pl.Int64),
            rmse=error / pl.col("scored").sqrt(),
            last_price_rmse=move / pl.col("scored").sqrt(),
            skill=pl.when(move > 0).then(1 - error / move),
            coverage=pl.when(pl.col("intervals") > 0).then(pl.col("covered") / pl.col("intervals")),
            **({"mark_skill": pl.when(move > 0).then(1 - mark / move)} if self._with_marks else {}),
        )

    def overall(self) -> dict[str, list[Period]]:
        """Each period over the symbols that have enough trades in it."""
        return {"hour": [], "day": [], "session": []} | _over_symbols(self.frame)

    def comparable(self) -> dict[str, list[Period]]:
        """The periods for the report. Every hour has the same symbols: those that are busy whenever the busiest is."""
        if self.is_daily:
            return _over_symbols(self.frame.filter(pl.col("by").is_in(["month", "year"])))
        hours = self.frame.filter(_HAS_ENOUGH, pl.col("by") == "hour")
        trades = pl.sum("scored").over("symbol")
        hours = hours.join(hours.filter(trades == trades.max()), "period", "semi", maintain_order="left")
        hours = hours.filter(pl.len().over("symbol") == hours["period"].n_unique())
        return _over_symbols(pl.concat([hours, self.frame.filter(pl.col("by") != "hour")]))


_ENOUGH = pl.when(pl.col("by") == "month").then(ENOUGH_DAYS).otherwise(ENOUGH_TICKS)
_HAS_ENOUGH = (pl.col("scored") >= _ENOUGH) & pl.col("skill").is_not_null()


def _over_symbols(frame: pl.DataFrame) -> dict[str, list[Period]]:
    frame = frame if "mark_skill" in frame else frame.with_columns(mark_skill=pl.lit(None, pl.Float64))
    groups = frame.with_columns(has_enough=_HAS_ENOUGH).group_by("by", "period", maintain_order=True)
    figures = pl.col("skill", "coverage", "mark_skill").filter("has_enough").drop_nulls()
    periods: dict[str, list[Period]] = {}
    for by, period, scored, *lists in groups.agg(pl.sum("scored"), figures).rows():
        skill, coverage, mark_skill = (fmean(values) if values else None for values in lists)
        periods.setdefault(by, []).append(
            Period(period, scored, len(lists[0]), skill, median(lists[0]) if lists[0] else None, coverage, mark_skill)
        )
    return periods


@kernel
def _add(
    cells: Records, numbers: Ints, ts: Ints, parts: Ints, errors: Records, mark_errors: Records, closed: Records
) -> int:
    """Return how many cells were closed."""
    count = 0
    for row in range(len(numbers)):
        cell, result = cells[numbers[row]], errors[row, 0]
        # As in the totals, the forecast of a symbol's first trade was another run's.
        is_scored, cell.has_traded = cell.has_traded and result.status == SCORED, True
        if not is_scored:
            continue
        if cell.scored and (cell.ts // QUARTER_HOUR != ts[row] // QUARTER_HOUR or cell.part != parts[row]):
            closed[count] = cell
            cell.scored = cell.squared_error = cell.squared_move = cell.squared_mark_error = 0.0
            cell.covered = cell.intervals = 0.0
            count += 1
        if not cell.scored:
            cell.symbol, cell.ts, cell.part = numbers[row], ts[row], parts[row]
        cell.scored += 1
        cell.squared_error += result.error * result.error
        cell.squared_move += result.move * result.move
        cell.squared_mark_error += mark_errors[row, 0].error * mark_errors[row, 0].error
        cell.covered += result.covered == 1
        cell.intervals += result.covered != NO_INTERVAL
    return count


def load_periods_kernel() -> None:
    cells, errors = np.zeros(0, _CELL), np.zeros((0, 1), ERROR)
    _add(cells, NO_ROWS, NO_ROWS, NO_ROWS, errors, errors, cells)
