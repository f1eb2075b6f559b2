"""The scorer's errors added up over one run: for each symbol and step ahead, with a test of whether skill is luck."""

import numpy as np

from stream_fts.backtest.result import Figures
from stream_fts.jit import Floats, Ints, Records, kernel, layout
from stream_fts.models.common.record import FORECAST
from stream_fts.pipeline.output import NO_ROWS, Output
from stream_fts.pipeline.scorer import ACROSS_BREAK, ERROR, SCORED
from stream_fts.stats.accuracy import TOTALS, Score, add_error, relative_error
from stream_fts.stats.diebold_mariano import LAGS, add_difference, diebold_mariano

_SERIES = layout(ticks="<i8", steps_back="<i8", breaks=TOTALS)


class RunTotals:
    """The sums of one model. The caller numbers the symbols from 0."""

    def __init__(self, horizon: int) -> None:
        self.series: Records = np.zeros(0, _SERIES)
        self._totals: Records = np.zeros((0, horizon), TOTALS)
        self._differences: Records = np.zeros((0, horizon, 2, LAGS + horizon))

    def add(self, numbers: Ints, output: Output, errors: Records) -> None:
        """`numbers` has the symbol of each trade of `output`."""
        if (symbols := int(numbers.max(initial=-1)) + 1) > len(self.series):
            self.series, self._totals, self._differences = (
                np.concatenate([old, np.zeros((symbols * 5 // 4 - len(old), *old.shape[1:]), old.dtype)])
                for old in (self.series, self._totals, self._differences)
            )
        _add(self.series, self._totals, self._differences, numbers, output.ticks.price, output.forecasts, errors)

    def figures(self, number: int, step: int = 1) -> Figures:
        totals = self._totals[number, step - 1]
        gain, count = float(totals["squared_move"] - totals["squared_error"]), int(totals["scored"])
        statistic, p_value = diebold_mariano(self._differences[number, step - 1], gain, count, step)
        return Figures(**vars(Score.of(totals)), dm_statistic=statistic, p_value=p_value)


@kernel
def _add(
    series: Records,
    totals: Records,
    differences: Floats,
    numbers: Ints,
    prices: Floats,
    forecasts: Records,
    errors: Records,
) -> None:
    for row in range(len(numbers)):
        number = numbers[row]
        symbol = series[number]
        # The forecast of a symbol's first trade was made by the run that saved its state, and rivals have none.
        for step in range(errors.shape[1] if symbol.ticks else 0):
            result = errors[row, step]
            error, move, relative = result.error, result.move, relative_error(result.error, prices[row])
            if result.status == SCORED:
                add_error(totals[number, step], error, move, relative, result.covered)
                add_difference(differences[number, step], move * move - error * error)
            elif result.status == ACROSS_BREAK:
                add_error(symbol.breaks, error, move, relative, result.covered)
        symbol.ticks += 1
        symbol.steps_back += forecasts[row].stepped_back


def load_totals_kernel() -> None:
    series, totals, differences = np.zeros(0, _SERIES), np.zeros((0, 1), TOTALS), np.zeros((0, 1, 2, LAGS + 1))
    _add(series, totals, differences, NO_ROWS, np.zeros(0), np.zeros(0, FORECAST), np.zeros((0, 1), ERROR))
