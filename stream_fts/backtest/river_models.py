"""river's forecasters as rivals.

The two that are built in get the same help as ours: no session jumps, no outliers, and changes in scales.
`user_models` has what a user's own gets.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from stream_fts.backtest.user_models import Trade, UserModel, check_user_model
from stream_fts.errors import UsageError
from stream_fts.pipeline.output import Output
from stream_fts.pipeline.scorer import Scorer
from stream_fts.stats.scale import MAX_SCALES, SCALE_RATE
from stream_fts.ticks import QUOTE_FIELDS, Ticks

LAGS = 8
"""As many as `ar` has by default."""


def snarimax() -> Any:
    """On changes. At river's default learning rate it diverges on ticks."""
    from river import linear_model, optim, time_series

    regressor = linear_model.LinearRegression(optim.SGD(0.001), intercept_lr=0.0)
    return time_series.SNARIMAX(p=LAGS, d=0, q=0, regressor=regressor)


def holt_winters() -> Any:
    """On levels. Ticks have neither trend nor season, and both terms only add error."""
    from river import time_series

    return time_series.HoltWinters(alpha=0.8)  # type: ignore[no-untyped-call]


class _BuiltIn:
    def __init__(self, name: str) -> None:
        self._on_levels = name == "holt-winters"
        self._model = holt_winters() if self._on_levels else snarimax()
        self._price, self._level, self._scale = 0.0, 0.0, 0.0
        self._ticks = self._moves = 0

    def step(self, trade: Trade, horizon: int) -> list[float]:
        price = trade.price
        change, self._price = 0.0 if trade.is_break or not self._ticks else price - self._price, price
        self._ticks += 1
        if change:
            self._moves += 1
            if self._moves > 1:
                change = max(-MAX_SCALES * self._scale, min(MAX_SCALES * self._scale, change))
            self._scale += (abs(change) - self._scale) * max(1 / self._moves, SCALE_RATE)
        if self._on_levels:
            self._level += change
            self._model.learn_one(self._level)
        else:
            self._model.learn_one(change / self._scale if change else 0.0)
        if self._ticks <= LAGS:
            return [price] * horizon
        if self._on_levels:
            return [price + (level - self._level) for level in self._model.forecast(horizon)]
        return [price := price + self._scale * move for move in self._model.forecast(horizon)]


def _fields(ticks: Ticks, features: tuple[str, ...], row: int) -> dict[str, Any]:
    columns = {} if ticks.quotes is None else dict(zip(QUOTE_FIELDS, ticks.quotes.T, strict=True))
    columns |= {name: column for name, column in (ticks.features or {}).items() if name in features}
    known = {name: value for name, column in columns.items() if math.isfinite(value := float(column[row]))}
    return {"volume": float(ticks.volume[row]), "ts": int(ticks.ts[row])} | known


class RiverRival:
    """One model for each symbol: one of RIVER_MODELS, or a clone of `model`."""

    def __init__(self, name: str, model: Any, scorer: Scorer, features: tuple[str, ...], *, exogenous: bool) -> None:
        if model is not None:
            check_user_model(model)
        self._name, self._scorer, self._features = name, scorer, features
        self._new = partial(_BuiltIn, name) if model is None else partial(UserModel, model, exogenous=exogenous)
        self._series: dict[str, _BuiltIn | UserModel] = {}

    def check(self) -> None:
        """A model that has only ever raised must not pass for the last price."""
        faults = [
            series.fault
            for series in self._series.values()
            if isinstance(series, UserModel) and not series.has_forecast
        ]
        if faults and len(faults) == len(self._series):
            raise UsageError(f"{self._name} never gave a forecast: {faults[0]!r}") from faults[0]

    def process(self, output: Output) -> Output:
        """Forecast and score the same trades. Only their `seq` and the session breaks are taken from our model."""
        ticks, forecasts = output.ticks, output.forecasts.copy()
        horizon = self._scorer.horizon
        paths = np.empty((len(ticks), horizon))
        rows = zip(ticks.symbols(), ticks.price.tolist(), forecasts["is_break"].tolist(), strict=True)
        for row, (symbol, price, is_break) in enumerate(rows):
            if symbol not in self._series:
                self._series[symbol] = self._new()
            try:
                paths[row] = self._series[symbol].step(
                    Trade(price, is_break, partial(_fields, ticks, self._features, row)), horizon
                )
            except Exception as fault:
                raise UsageError(
                    f"{self._name} failed at tick {forecasts['seq'][row]:,} of {symbol}: {fault!r}"
                ) from fault
        forecasts["forecast"] = paths[:, 0]
        for name in ("lower", "upper", "p_up", "p_down"):
            forecasts[name] = np.nan
        return output._replace(
            forecasts=forecasts, errors=self._scorer.score_all(output.slots, ticks, forecasts, paths)
        )
