"""One call's work in hand, and its result."""

from typing import NamedTuple, TypeAlias

import numpy as np

from stream_fts.core.state import FORECAST
from stream_fts.engine.scores import NO_MARKS
from stream_fts.jit import Floats, Ints, Records
from stream_fts.marks.marker import Marks
from stream_fts.marks.records import MARK
from stream_fts.runner.bank import NO_PATHS, NO_QUOTES, Columns
from stream_fts.ticks import Ticks

REFUSED, QUOTE, NO_TRADE = -1, -2, -3
"""In place of a slot."""
NO_ROWS: Ints = np.empty(0, np.int64)


class Repartition(NamedTuple):
    """How a symbol's repartition ended, and the first tick that this applies to."""

    symbol: str
    seq: int
    outcome: str


class Forecasts(NamedTuple):
    """What a batch gave: a record, and with a horizon a path, for each accepted tick. `refused` are input rows."""

    ticks: Ticks
    records: Records
    paths: Floats
    refused: Ints
    repartitions: list[Repartition]
    expired: list[str]
    no_trades: int = 0
    """The zeros that were passed over."""
    marks: Marks | None = None
    stood: Records = NO_MARKS
    """With marks, the one that stood before each tick. Its `seq` is 0 where only the forecast did."""


Said: TypeAlias = tuple[Ticks, Records]
"""Forecasts or marks, each beside its tick."""


def joined(parts: list[Said]) -> Said:
    if len(parts) == 1:
        return parts[0]
    # As bytes, numpy copies records in one move and not field by field.
    records = np.frombuffer(bytearray().join([records.tobytes() for _, records in parts]), parts[0][1].dtype)
    return Ticks.joined([ticks for ticks, _ in parts]), records


class Batch:
    """Ticks on their way through an engine."""

    def __init__(self, ticks: Ticks, horizon: int, *, marking: bool) -> None:
        quotes = NO_QUOTES if ticks.quotes is None else np.ascontiguousarray(ticks.quotes)
        self.ticks, count = ticks, len(ticks)
        self.columns = Columns(np.empty(count, np.int64), ticks.price, ticks.ts, ticks.volume, quotes)
        self.quote_rows = np.flatnonzero(np.isnan(ticks.price)) if len(quotes) else NO_ROWS
        self._has_zeros = np.count_nonzero(ticks.price) < count
        self.records = np.empty(count, FORECAST)
        self.paths: Floats = np.empty((count, horizon)) if horizon > 1 else NO_PATHS
        self.stood: Records = np.zeros(count, MARK) if marking else NO_MARKS
        self.marks: list[tuple[list[str], Records]] | None = [] if marking else None
        self.repartitions: list[Repartition] = []
        self.expired: list[str] = []

    def traded(self, rows: Ints) -> Ints:
        """These rows, once forecast, without those whose zero meant no trade."""
        if not self._has_zeros:
            return rows
        passed = (self.columns.slots[rows] == NO_TRADE) | (
            (self.columns.slots[rows] >= 0) & self.records["no_trade"][rows]
        )
        self.columns.slots[rows[passed]] = NO_TRADE
        kept: Ints = rows[~passed]
        return kept

    def result(self) -> Forecasts:
        slots, ticks, records, paths, stood = self.columns.slots, self.ticks, self.records, self.paths, self.stood
        kept, refused, no_trades = slots >= 0, NO_ROWS, 0
        if np.count_nonzero(kept) < len(kept):
            refused, no_trades = np.flatnonzero(slots == REFUSED), int((slots == NO_TRADE).sum())
            ticks, records = ticks[kept], records[kept]
            paths, stood = paths[kept[: len(paths)]], stood[kept[: len(stood)]]
        marks = None if self.marks is None else Marks(self.marks)
        return Forecasts(ticks, records, paths, refused, self.repartitions, self.expired, no_trades, marks, stood)
