"""river's forecasters as rivals.

The two that are built in get the same help as ours: no session jumps, no outliers, and changes in scales.
A user's own gets the prices as they are.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stream_fts.errors import UsageError
from stream_fts.jit import Records
from stream_fts.limits import MAX_MAGNITUDE
from stream_fts.pipeline.output import Output
from stream_fts.pipeline.scorer import Scorer
from stream_fts.stats.scale import MAX_SCALES, SCALE_RATE
from stream_fts.ticks import QUOTE_FIELDS, Ticks

RIVER_MODELS = ("snarimax", "holt-winters")
LAGS = 8
"""As many as `ar` has by default."""
PATIENCE = 1000
"""The ticks within which a user's model must first give a forecast."""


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
    def __init__(self, name: str, price: float) -> None:
        self._on_levels = name == "holt-winters"
        self._model = holt_winters() if self._on_levels else snarimax()
        self._price, self._level, self._scale = price, 0.0, 0.0
        self._ticks = self._moves = 0

    def step(self, price: float, is_break: bool, horizon: int, x: Callable[[], dict[str, Any]]) -> list[float]:
        change, self._price = 0.0 if is_break else price - self._price, price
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


class _UserModel:
    """Some of river's forecasters raise until they have seen enough. Until then the last price stands."""

    def __init__(self, model: Any, price: float) -> None:
        self._model, self._ticks, self.has_forecast = model.clone(), 0, False
        # river's own take every key of x for a regressor, and would want its future values too.
        self._takes_x = hasattr(model, "forecast_many")
        self.fault: Exception | None = None

    def step(self, price: float, is_break: bool, horizon: int, x: Callable[[], dict[str, Any]]) -> list[float]:
        self._model.learn_one(price, x()) if self._takes_x else self._model.learn_one(price)
        self._ticks += 1
        try:
            path = [float(value) for value in self._model.forecast(horizon)]
        except Exception as fault:
            if self.has_forecast or self._ticks >= PATIENCE:
                raise
            self.fault = fault
            return [price] * horizon
        self.has_forecast = True
        if len(path) != horizon or any(value != value for value in path):
            raise ValueError(f"forecast({horizon}) gave {path[:3]}")
        return [max(-MAX_MAGNITUDE, min(MAX_MAGNITUDE, value)) for value in path]


def _features(ticks: Ticks, row: int) -> dict[str, Any]:
    quote = {} if ticks.quotes is None else dict(zip(QUOTE_FIELDS, ticks.quotes[row].tolist(), strict=True))
    return {"volume": ticks.volume[row], "ts": ticks.ts[row].astype("datetime64[us]")} | quote


class RiverRival:
    """One forecaster for each symbol: one of RIVER_MODELS, or a clone of `model`."""

    def __init__(self, name: str, model: Any, scorer: Scorer) -> None:
        if model is not None and (
            isinstance(model, type) or not all(hasattr(model, need) for need in ("learn_one", "forecast", "clone"))
        ):
            raise UsageError(f"against takes names and instances of river's Forecaster, not {model!r}")
        self._name, self._new = name, partial(_BuiltIn, name) if model is None else partial(_UserModel, model)
        self._scorer = scorer
        self._series: dict[str, _BuiltIn | _UserModel] = {}

    def check(self) -> None:
        """A model that has only ever raised must not pass for the last price."""
        faults = [
            series.fault
            for series in self._series.values()
            if isinstance(series, _UserModel) and not series.has_forecast
        ]
        if faults and len(faults) == len(self._series):
            raise UsageError(f"{self._name} never gave a forecast: {faults[0]!r}") from faults[0]

    def errors(self, output: Output) -> Records:
        """Forecast and score the same trades. Only their `seq` and the session breaks are taken from our model's
        output."""
        ticks, forecasts = output.ticks, output.forecasts.copy()
        horizon = self._scorer.horizon
        paths = np.empty((len(ticks), horizon))
        rows = zip(ticks.symbols(), ticks.price.tolist(), forecasts["is_break"].tolist(), strict=True)
        for row, (symbol, price, is_break) in enumerate(rows):
            if symbol not in self._series:
                self._series[symbol] = self._new(price)
            try:
                paths[row] = self._series[symbol].step(price, is_break, horizon, partial(_features, ticks, row))
            except Exception as fault:
                raise UsageError(
                    f"{self._name} failed at tick {forecasts['seq'][row]:,} of {symbol}: {fault!r}"
                ) from fault
        forecasts["forecast"] = paths[:, 0]
        for name in ("lower", "upper", "p_up", "p_down"):
            forecasts[name] = np.nan
        return self._scorer.score_all(output.slots, ticks, forecasts, paths)
