"""When it works: the scorer's errors added up by hour of the day, by day and by session.

A session is a spell of trading of the whole market, between two pauses that count as session breaks. Each symbol's
errors are summed in cells of one hour and one session, in the order of its trades, so that no batch changes a sum.
"""

from statistics import fmean, median

import numpy as np
import polars as pl

from stream_fts.backtest.result import ENOUGH_TICKS, Period
from stream_fts.jit import Ints, Record, Records, inner, kernel, layout
from stream_fts.models.common.tape import USUAL_GAP_RATE
from stream_fts.pipeline.output import NO_ROWS, Output
from stream_fts.pipeline.scorer import ERROR, SCORED
from stream_fts.stats.accuracy import NO_INTERVAL
from stream_fts.stats.ewma import ewma
from stream_fts.times import DAY, SECOND, longest_gap
from stream_fts.web import clock

HOUR = DAY // 24
_SUMS = ("scored", "squared_error", "squared_move", "squared_mark_error", "covered", "intervals")
_CELL = layout(symbol="<i8", hour="<i8", session="<i8", has_traded="?", **dict.fromkeys(_SUMS, "<f8"))
"""`hour` counts from 1970, and `session` is the time at which it began. Both are on the zone's wall clock."""
_MARKET = layout(trades="<i8", last="<i8", gaps="<i8", usual_gap="<f8", session="<i8")


class Periods:
    """The caller numbers the symbols from 0."""

    def __init__(self, zone: str, *, with_marks: bool) -> None:
        self._zone, self._with_marks = zone, with_marks
        self._market, self._open, self._closed = np.zeros(1, _MARKET), np.zeros(0, _CELL), list[Records]()

    def add(self, numbers: Ints, output: Output) -> None:
        if (symbols := int(numbers.max(initial=-1)) + 1) > len(self._open):
            self._open = np.concatenate([self._open, np.zeros(symbols * 5 // 4 - len(self._open), _CELL)])
        closed, wall = np.empty(len(numbers), _CELL), clock.wall_micros(output.ticks.ts, self._zone)
        mark_errors = output.mark_errors if self._with_marks else output.errors
        count = _add(self._market, self._open, numbers, output.ticks.ts, wall, output.errors, mark_errors, closed)
        self._closed.append(closed[:count].copy())

    def frame(self, symbols: list[str]) -> pl.DataFrame:
        """A row for each symbol and each period in which it was scored. `by` is hour, day or session."""
        cells = np.concatenate([*self._closed, self._open[self._open["scored"] > 0]])
        cells = cells[np.argsort(cells["symbol"], kind="stable")]
        starts = {"hour": cells["hour"] % 24 * HOUR, "day": cells["hour"] // 24 * DAY, "session": cells["session"]}
        frames = []
        for (by, start), form in zip(starts.items(), ("%H:00", "%Y-%m-%d", "%Y-%m-%d %H:%M"), strict=True):
            periods, index = np.unique(start, return_inverse=True)
            keys, index = np.unique(index * len(symbols) + cells["symbol"], return_inverse=True)
            names = {
                "period": pl.Series(periods).cast(pl.Datetime("us")).dt.to_string(form).gather(keys // len(symbols)),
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


def overall_periods(frame: pl.DataFrame) -> dict[str, list[Period]]:
    """Over the symbols of `Periods.frame`."""
    has_enough = (pl.col("scored") >= ENOUGH_TICKS) & pl.col("skill").is_not_null()
    frame = frame if "mark_skill" in frame else frame.with_columns(mark_skill=pl.lit(None, pl.Float64))
    figures = pl.col("skill", "coverage", "mark_skill").filter(has_enough).drop_nulls()
    periods: dict[str, list[Period]] = {"hour": [], "day": [], "session": []}
    for by, period, scored, *lists in (
        frame.group_by("by", "period", maintain_order=True).agg(pl.sum("scored"), figures).rows()
    ):
        skill, coverage, mark_skill = (fmean(values) if values else None for values in lists)
        periods[by].append(
            Period(period, scored, len(lists[0]), skill, median(lists[0]) if lists[0] else None, coverage, mark_skill)
        )
    return periods


@inner
def _follow_sessions(market: Record, ts: int, wall: int) -> None:
    """Gaps are measured in UTC, since the wall clock jumps with daylight saving. It only names the session."""
    gap, longest = (ts - market.last) / SECOND, longest_gap(market.usual_gap)
    if not market.trades or (abs(gap) > longest and market.gaps):
        market.session = wall
    if market.trades and gap > 0:
        market.gaps += 1
        market.usual_gap = ewma(
            market.usual_gap, min(gap, longest) if market.gaps > 1 else gap, max(1 / market.gaps, USUAL_GAP_RATE)
        )
    market.trades, market.last = market.trades + 1, ts


@kernel
def _add(
    markets: Records,
    cells: Records,
    numbers: Ints,
    ts: Ints,
    wall: Ints,
    errors: Records,
    mark_errors: Records,
    closed: Records,
) -> int:
    """Return how many cells were closed."""
    market, count = markets[0], 0
    for row in range(len(numbers)):
        _follow_sessions(market, ts[row], wall[row])
        cell, result, hour = cells[numbers[row]], errors[row, 0], wall[row] // HOUR
        # As in the totals, the forecast of a symbol's first trade was another run's.
        is_scored, cell.has_traded = cell.has_traded and result.status == SCORED, True
        if not is_scored:
            continue
        if cell.scored and (cell.hour != hour or cell.session != market.session):
            closed[count] = cell
            cell.scored = cell.squared_error = cell.squared_move = cell.squared_mark_error = 0.0
            cell.covered = cell.intervals = 0.0
            count += 1
        cell.symbol, cell.hour, cell.session = numbers[row], hour, market.session
        cell.scored += 1
        cell.squared_error += result.error * result.error
        cell.squared_move += result.move * result.move
        cell.squared_mark_error += mark_errors[row, 0].error * mark_errors[row, 0].error
        cell.covered += result.covered == 1
        cell.intervals += result.covered != NO_INTERVAL
    return count


def load_periods_kernel() -> None:
    cells, errors = np.zeros(0, _CELL), np.zeros((0, 1), ERROR)
    _add(np.zeros(1, _MARKET), cells, NO_ROWS, NO_ROWS, NO_ROWS, errors, errors, cells)
