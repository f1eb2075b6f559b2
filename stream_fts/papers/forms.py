"""The methods as published, from the streaming kernels called in the papers' order.

A causal forecast is: predict, then learn the value. Tinh and Dieu, and Tinh, Luong and Thi, learn the value
and then "predict" it. Khiabani et al. report the better of two fits inside its interval. Tinh, Dieu and Huong
learn the whole series first.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from stream_fts.jit import Floats, Records, kernel, kernel_for
from stream_fts.models.atvf import kernel as atvf
from stream_fts.models.common.patterns import set_at
from stream_fts.models.common.repartition import blank_models
from stream_fts.models.registry import kernel_of
from stream_fts.models.settings import Settings


@cache
def _walker(name: str) -> Callable[[Records, Floats, int, bool, Floats], None]:
    module = kernel_of(name)

    @kernel_for(module)
    def walk(models: Records, values: Floats, learned: int, peek: bool, out: Floats) -> None:
        for row in range(len(models)):
            model = models[row]
            module.push(model, values[0], 0)
            for i in range(1, len(values)):
                if not peek:
                    out[row, i] = module.predict(model)
                if i < learned:
                    module.learn(model, values[i])
                if peek:
                    out[row, i] = module.predict(model)
                module.push(model, values[i], 0)

    return walk


@kernel
def _fit_atvf(models: Records, values: Floats, out: Floats) -> None:
    for row in range(len(models)):
        model = models[row]
        atvf.push(model, values[0], 0)
        for i in range(1, len(values)):
            atvf.learn(model, values[i])
            out[row, i] = model.rules.fit
            atvf.push(model, values[i], 0)


def in_sample(settings: Settings, candidates: Floats, values: Floats) -> Floats:
    """The published "forecast" of each value, for each row of knots. It has read that value."""
    models, out = blank_models(settings, candidates), np.full((len(candidates), len(values)), np.nan)
    if settings.model == "atvf":
        _fit_atvf(models, values, out)
        out[:, 1] = np.nan  # The paper starts at the third value, where two windows can first differ.
        return out
    _walker(settings.model)(models, values, len(values), True, out)
    if settings.model == "frg":
        _walker("frg")(models, values, 0, False, out)
    out[:, : settings.order] = np.nan
    return out


def causal(settings: Settings, knots: Floats, values: Floats, learned: int) -> tuple[Floats, Records]:
    """The forecast of each value from those before it, with rules from the first `learned`; and the model."""
    models, out = blank_models(settings, knots[None]), np.full((1, len(values)), np.nan)
    _walker(settings.model)(models, values, learned, False, out)
    return out[0], models


def mse(forecasts: Floats, values: Floats) -> Floats:
    """For each row, over the values that have a forecast."""
    first = int(np.isnan(forecasts[0]).argmin())
    errors: Floats = ((forecasts[:, first:] - values[first:]) ** 2).mean(axis=1)
    return errors


@kernel
def _one_window(models: Records, values: Floats, window: int, target: int) -> float:
    model = models[0]
    for value in values:
        atvf.push(model, value, 0)
    return atvf.by_window(model, window, set_at(model.context, 0) if target < 0 else target, target >= 0)


def atvf_window(settings: Settings, knots: Floats, values: Floats, window: int, target: int | None) -> float:
    """What one window gives after these values: by Algorithm 2 in the `target` interval, or else by Algorithm 3."""
    return _one_window(blank_models(settings, knots[None]), values, window, -1 if target is None else target)
