"""One call's work in hand, and its result."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_fts.core.state import FORECAST
from stream_fts.jit import Floats, Ints, Records
from stream_fts.runner.bank import NO_PATHS, NO_QUOTES, Columns
from stream_fts.ticks import Ticks

NO_ROWS = np.empty(0, np.int64)


class Repartition(NamedTuple):
    """How a symbol's repartition ended, and the first tick that this applies to."""

    symbol: str
    seq: int
    outcome: str


@dataclass(frozen=True)
class Forecasts:
    """What a batch gave: a record, and with a horizon a path, for each accepted tick. `refused` are input rows."""

    ticks: Ticks
    records: Records
    paths: Floats
    refused: Ints
    repartitions: list[Repartition]
    expired: list[str]


class Batch:
    """Ticks on their way through an engine. A row whose slot stays -1 is refused."""

    def __init__(self, ticks: Ticks, horizon: int) -> None:
        self.ticks = ticks
        quotes = NO_QUOTES if ticks.quotes is None else np.ascontiguousarray(ticks.quotes)
        self.columns = Columns(np.empty(len(ticks), np.int64), ticks.price, ticks.ts, ticks.volume, quotes)
        self.records = np.empty(len(ticks), FORECAST)
        self.paths = np.empty((len(ticks), horizon)) if horizon > 1 else NO_PATHS
        self.repartitions: list[Repartition] = []
        self.expired: list[str] = []
        self.refusing = False

    def result(self) -> Forecasts:
        if not self.refusing:
            return Forecasts(self.ticks, self.records, self.paths, NO_ROWS, self.repartitions, self.expired)
        accepted = self.columns.slots >= 0
        paths = self.paths[accepted] if len(self.paths) else self.paths
        refused = np.flatnonzero(~accepted)
        return Forecasts(self.ticks[accepted], self.records[accepted], paths, refused, self.repartitions, self.expired)
