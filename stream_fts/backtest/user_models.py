"""A user's own river model as a rival. Each symbol has a clone, which is shown its trades one by one."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stream_fts.errors import UsageError
from stream_fts.limits import MAX_MAGNITUDE
from stream_fts.ticks import QUOTE_FIELDS
from stream_fts.times import DAY, SECOND

PATIENCE = 1000
"""The ticks within which a user's model must first give a forecast."""
CHANGES = 8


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
