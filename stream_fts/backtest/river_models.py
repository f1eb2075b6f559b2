"""river's models as rivals. Each symbol has its own, which is shown its trades one by one.

The two that are built in get the same help as ours: no session jumps, no outliers, and changes in scales. A user's own
forecaster gets the prices as they are, and a regressor the `Inputs`.
"""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stream_fts.errors import UsageError
from stream_fts.limits import MAX_MAGNITUDE
from stream_fts.pipeline.batch import Output
from stream_fts.pipeline.scorer import Scorer
from stream_fts.stats.ewma import MAX_SCALES, SCALE_RATE
from stream_fts.ticks import QUOTE_FIELDS, Ticks
from stream_fts.times import DAY, SECOND

PATIENCE = 1000
"""The ticks within which a user's model must first give a forecast."""
CHANGES = 8
LAGS = 8
"""As many as `ar` has by default."""


class Trade(NamedTuple):
    """`fields` gives its volume, `ts` in microseconds, and whichever of its quote and its features are known."""

    price: float
    is_break: bool
    fields: Callable[[], dict[str, Any]]


def _last_step(model: Any) -> Any:
    return next(reversed(model.steps.values())) if isinstance(getattr(model, "steps", None), dict) else model


def _is_regressor(model: Any) -> bool:
    last = _last_step(model)
    return hasattr(last, "predict_one") and not hasattr(last, "forecast") and not hasattr(last, "predict_proba_one")


def check_user_model(model: Any) -> None:
    can_predict = _is_regressor(model) or hasattr(_last_step(model), "forecast")
    if isinstance(model, type) or not (can_predict and hasattr(model, "learn_one") and hasattr(model, "clone")):
        raise UsageError(f"against takes names, and instances of river's Forecaster or Regressor, not {model!r}")


class Inputs:
    """The `x` of a regressor: numbers that were all known at one trade. What is unknown is left out."""

    def __init__(self) -> None:
        self.changes = deque[float]([0.0] * CHANGES, CHANGES)
        self._price: float | None = None
        self._ts: int | None = None

    def after(self, trade: Trade) -> dict[str, float]:
        fields = trade.fields()
        ts, is_first = fields.pop("ts"), self._price is None or trade.is_break
        self.changes.appendleft(0.0 if self._price is None or is_first else trade.price - self._price)
        x = {f"change_{age}": change for age, change in enumerate(self.changes, 1)}
        x["gap"] = 0.0 if self._ts is None or is_first else max(0, ts - self._ts) / SECOND
        x["time_of_day"] = ts % DAY / DAY
        x |= {f"to_{side}": fields.pop(side) - trade.price for side in QUOTE_FIELDS[:2] if side in fields}
        self._price, self._ts = trade.price, ts
        return x | fields


class UserModel:
    """Some of river's models raise until they have seen enough. Until then the last price stands."""

    def __init__(self, model: Any, *, exogenous: bool) -> None:
        self._model, self._ticks, self.has_forecast = model.clone(), 0, False
        self._transformers: list[Any] = []
        if _last_step(model) is not model and not _is_regressor(model):
            # river's Pipeline calls learn_one(x, y), and a Forecaster takes (y, x).
            *self._transformers, self._model = self._model.steps.values()
            exogenous = True
        self._is_regressor, self._is_ours = _is_regressor(model), hasattr(model, "forecast_many")
        self._inputs = Inputs() if self._is_regressor or (exogenous and not self._is_ours) else None
        self._x: dict[str, float] = {}
        self.fault: Exception | None = None

    def step(self, trade: Trade, horizon: int) -> list[float]:
        self._learn(trade)
        self._ticks += 1
        try:
            path = [float(value) for value in self._forecast(trade.price, horizon)]
        except Exception as fault:
            if self.has_forecast or self._ticks >= PATIENCE:
                raise
            self.fault = fault
            return [trade.price] * horizon
        self.has_forecast = True
        if len(path) != horizon or any(map(math.isnan, path)):
            raise ValueError(f"{'predict_one' if self._is_regressor else f'forecast({horizon})'} gave {path[:3]}")
        return [max(-MAX_MAGNITUDE, min(MAX_MAGNITUDE, value)) for value in path]

    def _learn(self, trade: Trade) -> None:
        """An outcome is paired with the inputs of the trade before it, which are those that it was predicted from."""
        if self._is_ours:
            fields = trade.fields()
            self._model.learn_one(trade.price, fields | {"ts": np.datetime64(fields["ts"], "us")})
        elif not self._inputs:
            self._model.learn_one(trade.price)
        else:
            before, self._x = self._x, self._transformed(self._inputs.after(trade))
            if not self._is_regressor:
                self._model.learn_one(trade.price, before or dict.fromkeys(self._x, 0.0))
            elif before and not trade.is_break:
                self._model.learn_one(before, self._inputs.changes[0])

    def _transformed(self, x: dict[str, float]) -> dict[str, float]:
        for step in self._transformers:
            if not step._supervised:
                step.learn_one(x)
            x = step.transform_one(x)
        return x

    def _forecast(self, price: float, horizon: int) -> Any:
        if self._is_regressor:
            return [price + self._model.predict_one(dict(self._x))] * horizon
        if self._inputs:
            return self._model.forecast(horizon, [dict(self._x) for _ in range(horizon)])
        return self._model.forecast(horizon)


def snarimax() -> Any:
    """river's SNARIMAX, to be run on changes. At its default learning rate it diverges on ticks."""
    from river import linear_model, optim, time_series

    regressor = linear_model.LinearRegression(optim.SGD(0.001), intercept_lr=0.0)
    return time_series.SNARIMAX(p=LAGS, d=0, q=0, regressor=regressor)


def holt_winters() -> Any:
    """river's Holt-Winters, to be run on levels. Ticks have no trend or season, and those terms only add error."""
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
        forecasts[["lower", "upper", "p_up", "p_down"]] = np.nan
        return output._replace(
            forecasts=forecasts, errors=self._scorer.score_all(output.slots, ticks, forecasts, paths)
        )
