"""river's forecasters as rivals, given the same help as ours: no session jumps, no wild prints, no scale."""

from typing import Any

import numpy as np

from stream_fts.core.tape import GUARD
from stream_fts.engine.batch import Forecasts
from stream_fts.jit import Floats, Records

PEERS = ("snarimax", "holt-winters")


def snarimax() -> Any:
    """On changes. At river's default learning rate it diverges on ticks."""
    from river import linear_model, optim, time_series

    regressor = linear_model.LinearRegression(optim.SGD(0.001), intercept_lr=0.0)
    return time_series.SNARIMAX(p=8, d=0, q=0, regressor=regressor)


def holt_winters() -> Any:
    """On levels. Ticks have neither trend nor season, and both terms only add error."""
    from river import time_series

    return time_series.HoltWinters(alpha=0.8)  # type: ignore[no-untyped-call]


class _Series:
    def __init__(self, name: str, price: float) -> None:
        self._on_levels = name == "holt-winters"
        self._model = holt_winters() if self._on_levels else snarimax()
        self._price, self._level, self._unit = price, 0.0, 0.0
        self._ticks = self._moves = 0

    def step(self, price: float, is_break: bool, horizon: int) -> list[float]:
        change, self._price = 0.0 if is_break else price - self._price, price
        self._ticks += 1
        if change:
            self._moves += 1
            if self._moves > 1:
                change = max(-GUARD * self._unit, min(GUARD * self._unit, change))
            self._unit += (abs(change) - self._unit) * max(1 / self._moves, 1 / 64)
        if self._on_levels:
            self._level += change
            self._model.learn_one(self._level)
        else:
            self._model.learn_one(change / self._unit if change else 0.0)
        if self._ticks <= 8:
            return [price] * horizon
        if self._on_levels:
            return [price + (level - self._level) for level in self._model.forecast(horizon)]
        return [price := price + self._unit * move for move in self._model.forecast(horizon)]


class Peer:
    """One of river's forecasters for each symbol."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._series: dict[str, _Series] = {}

    def follow(self, ours: Forecasts, horizon: int) -> tuple[Records, Floats]:
        """Forecast the same ticks. Only the session breaks are taken from our records."""
        ticks, records = ours.ticks, ours.records.copy()
        paths = np.empty((len(ticks), horizon))
        rows = zip(ticks.symbols(), ticks.price.tolist(), records["is_break"].tolist(), strict=True)
        for row, (symbol, price, is_break) in enumerate(rows):
            if symbol not in self._series:
                self._series[symbol] = _Series(self._name, price)
            paths[row] = self._series[symbol].step(price, is_break, horizon)
        records["forecast"] = paths[:, 0]
        for name in ("lower", "upper", "p_up", "p_down"):
            records[name] = np.nan
        return records, paths
