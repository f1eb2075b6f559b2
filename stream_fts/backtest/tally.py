"""A backtest's scores for one model: each symbol, each step ahead, and whether the skill could be luck."""

import math

import numpy as np

from stream_fts.backtest.result import Figures
from stream_fts.core.state import FORECAST
from stream_fts.engine.scores import NO_INTERVAL, NO_MARKS, TOTALS, Score, add, coverage, prefer_mark, relative_error
from stream_fts.jit import Floats, Ints, Record, Records, inner, kernel, layout

LAGS = 32
MIN_CASES = 30

_SERIES = layout(ticks="<i8", run="<i8", steps_back="<i8", said=FORECAST, breaks=TOTALS)
"""`run` counts the ticks since the last break, across which no step is scored."""


class Tally:
    """One model's running sums. Symbols are numbered by the caller."""

    def __init__(self, horizon: int) -> None:
        self.series: Records = np.zeros(0, _SERIES)
        self.totals: Records = np.zeros((0, horizon), TOTALS)
        # A ring of the last forecasts, each its price and then its path.
        self._said: Records = np.zeros((0, horizon, horizon + 1))
        # The latest loss differences, newest first, and the sums of their products with earlier ones.
        self._losses: Records = np.zeros((0, horizon, 2, LAGS + horizon))

    def make_room(self, symbols: int) -> None:
        if symbols > len(self.series):
            arrays = self.series, self.totals, self._said, self._losses
            self.series, self.totals, self._said, self._losses = (
                np.concatenate([old, np.zeros((symbols * 5 // 4 - len(old), *old.shape[1:]), old.dtype)])
                for old in arrays
            )

    def add(self, numbers: Ints, prices: Floats, records: Records, paths: Floats, stood: Records = NO_MARKS) -> None:
        _add(self.series, self.totals, self._said, self._losses, numbers, prices, records, paths, stood)

    def figures(self, number: int, step: int = 1) -> Figures:
        statistic = self._diebold_mariano(number, step)
        p_value = None if statistic is None else math.erfc(abs(statistic) / math.sqrt(2))
        return Figures(**vars(Score.of(self.totals[number, step - 1])), dm_statistic=statistic, p_value=p_value)

    def _diebold_mariano(self, number: int, step: int) -> float | None:
        """The variance is Newey and West's, with their usual bandwidth plus the overlap of the forecasts."""
        totals, products = self.totals[number, step - 1], self._losses[number, step - 1, 1]
        count = int(totals["scored"])
        if count < MIN_CASES:
            return None
        mean = float(totals["squared_move"] - totals["squared_error"]) / count
        lags = np.arange(min(len(products), count, step + int(4 * (count / 100) ** (2 / 9))))
        covariances = (products[lags] - (count - lags) * mean * mean) / count
        variance = float(2 * ((1 - lags / len(lags)) * covariances).sum() - covariances[0])
        return mean / math.sqrt(variance / count) if variance > 0 else None


@inner
def _add_loss(losses: Floats, difference: float) -> None:
    """Summing and shifting are separate loops, which is faster than one that does both."""
    latest, products = losses[0], losses[1]
    products[0] += difference * difference
    for lag in range(len(latest) - 1):
        products[lag + 1] += difference * latest[lag]
    for lag in range(len(latest) - 1, 0, -1):
        latest[lag] = latest[lag - 1]
    latest[0] = difference


@inner
def _add_case(totals: Record, price: float, base: float, forecast: float, covered: int) -> float:
    error, move = price - forecast, price - base
    add(totals, error, move, relative_error(error, price), covered)
    return move * move - error * error


@kernel
def _add(
    series: Records,
    totals: Records,
    said: Floats,
    losses: Floats,
    numbers: Ints,
    prices: Floats,
    records: Records,
    paths: Floats,
    stood: Records,
) -> None:
    horizon = totals.shape[1]
    for row in range(len(numbers)):
        number, price, new = numbers[row], prices[row], records[row]
        own = series[number]
        if len(stood):
            prefer_mark(own.said, stood, row)
            said[number, 0, 1] = own.said.forecast  # Marks are scored one step ahead only.
        if new.is_break and own.ticks:
            base = said[number, (own.ticks - 1) % horizon, 0]
            _add_case(own.breaks, price, base, own.said.forecast, NO_INTERVAL)
            own.run = 0
        for step in range(1, min(horizon, own.run) + 1):
            place = (own.ticks - step) % horizon
            covered = coverage(own.said, price) if step == 1 else NO_INTERVAL
            base, forecast = said[number, place, 0], said[number, place, step]
            _add_loss(losses[number, step - 1], _add_case(totals[number, step - 1], price, base, forecast, covered))
        place = own.ticks % horizon
        said[number, place, 0], said[number, place, 1] = price, new.forecast
        for step in range(1, horizon):
            said[number, place, step + 1] = paths[row, step]
        own.ticks, own.run, own.said = own.ticks + 1, own.run + 1, new
        own.steps_back += new.stepped_back
