"""The arrays that the engine fills for one batch, and the `Output` that they become."""

import numpy as np

from stream_fts.jit import Floats, Ints
from stream_fts.marks.families import Marks
from stream_fts.marks.family import Sent, StandingMarks
from stream_fts.marks.records import MARK
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.state_store import NO_PATHS, NO_QUOTES, Columns
from stream_fts.pipeline.output import NO_ROWS, Output, Repartition
from stream_fts.pipeline.scorer import ERROR
from stream_fts.ticks import Ticks

REFUSED, QUOTE, ZERO = -1, -2, -3
"""In place of a slot: no room for the row's symbol; a quote or a clock; a price of zero that meant no trade."""


class Workspace:
    """Every array has a row for each row of the input."""

    def __init__(self, ticks: Ticks, horizon: int, *, with_marks: bool) -> None:
        quotes = NO_QUOTES if ticks.quotes is None else np.ascontiguousarray(ticks.quotes)
        self.ticks, count = ticks, len(ticks)
        self.slots: Ints = np.empty(count, np.int64)
        self.columns = Columns(self.slots, ticks.price, ticks.ts, ticks.volume, quotes)
        self.quote_rows = np.flatnonzero(np.isnan(ticks.price)) if len(quotes) else NO_ROWS
        self.forecasts, self.errors = np.empty(count, FORECAST), np.zeros((count, horizon), ERROR)
        self.paths: Floats = np.empty((count, horizon)) if horizon > 1 else NO_PATHS
        self.standing = StandingMarks(*np.zeros((2, count * with_marks), MARK))
        self.mark_errors, self.timely_errors = np.zeros((2, count * with_marks, 1), ERROR)
        self.marks: list[Sent] | None = [] if with_marks else None
        self.repartitions: list[Repartition] = []
        self.expired: list[str] = []
        self._has_zeros = np.count_nonzero(ticks.price) < count

    def trades(self, rows: Ints) -> Ints:
        """These rows without the quotes."""
        return rows[self.slots[rows] != QUOTE] if len(self.quote_rows) else rows

    def without_zeros(self, rows: Ints) -> Ints:
        """These rows, once they are forecast, without those whose zero meant no trade."""
        if not self._has_zeros:
            return rows
        zeros = (self.slots[rows] == ZERO) | ((self.slots[rows] >= 0) & self.forecasts["no_trade"][rows])
        self.slots[rows[zeros]] = ZERO
        kept: Ints = rows[~zeros]
        return kept

    def output(self) -> Output:
        marks = None if self.marks is None else Marks(self.marks)
        arrays = self.slots, self.forecasts, self.paths, self.errors, self.mark_errors
        whole, kept = Output(self.ticks, *arrays, marks, self.repartitions, self.expired), self.slots >= 0
        if np.count_nonzero(kept) == len(kept):
            return whole
        return whole._replace(
            ticks=self.ticks[kept],
            slots=self.slots[kept],
            forecasts=self.forecasts[kept],
            paths=self.paths[kept[: len(self.paths)]],
            errors=self.errors[kept],
            mark_errors=self.mark_errors[kept[: len(self.mark_errors)]],
            refused=np.flatnonzero(self.slots == REFUSED),
            no_trades=np.flatnonzero(self.slots == ZERO),
        )
