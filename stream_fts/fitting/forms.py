"""A model's two forms on a series, from the streaming kernels called in either order.

A forecast is: predict, then learn the value. The papers' own figures are in-sample. Tinh and Dieu, and Tinh, Luong and
Thi, learn the value and then "predict" it. Khiabani et al. report the better of two fits inside its interval. Tinh,
Dieu and Huong learn the whole series first. Li et al. alone print a forecast, on intervals of the whole series.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from stream_fts.jit import Floats, Records, kernel, kernel_for
from stream_fts.models import atvf as atvf
from stream_fts.models.common.repartition import blank_models
from stream_fts.models.registry import kernel_of
from stream_fts.models.settings import Settings


@cache
def _walker(name: str) -> Callable[[Records, Floats, int, bool, Records, Floats], None]:
    module = kernel_of(name)

    @kernel_for(module)
    def walk(models: Records, values: Floats, learned: int, peek: bool, saved: Records, out: Floats) -> None:
        """`out[row, i, step]` is what was expected of value i + step, before value i came."""
        for row in range(len(models)):
            model = models[row]
            module.push(model, values[0], 0)
            for i in range(1, len(values) + 1):
                if peek and i < learned:
                    module.learn(model, values[i])
                out[row, i, 0] = module.predict(model)
                if out.shape[2] > 1:
                    saved[0] = model.context
                    for step in range(1, out.shape[2]):
                        module.push(model, out[row, i, step - 1], 0)
                        out[row, i, step] = module.predict(model)
                    model.context = saved[0]
                if not peek and i < learned:
                    module.learn(model, values[i])
                if i < len(values):
                    module.push(model, values[i], 0)

    return walk


def _walk(settings: Settings, models: Records, values: Floats, learned: int, steps: int, *, peek: bool) -> Floats:
    out = np.full((len(models), len(values) + 1, steps), np.nan)
    _walker(settings.model)(models, values, learned, peek, np.empty(1, models.dtype["context"]), out)
    return out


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
    """The paper's own figure for each value, for each row of knots. Except in the tree, it has read that value."""
    if settings.model == "tree":
        return one_step(settings, candidates, values)
    models = blank_models(settings, candidates)
    if settings.model == "atvf":
        _fit_atvf(models, values, out := np.full((len(candidates), len(values)), np.nan))
        out[:, 1] = np.nan  # The paper starts at the third value, where two windows can first differ.
        return out
    out = _walk(settings, models, values, len(values), 1, peek=True)[:, :-1, 0]
    if settings.model == "frg":
        out = _walk(settings, models, values, 0, 1, peek=False)[:, :-1, 0]
    out[:, : settings.order] = np.nan
    return out


def one_step(settings: Settings, candidates: Floats, values: Floats) -> Floats:
    """The forecast of each value by rules from all before it, for each row of knots."""
    return _walk(settings, blank_models(settings, candidates), values, len(values), 1, peek=False)[:, :-1, 0]


def paths(settings: Settings, knots: Floats, values: Floats, learned: int, steps: int = 1) -> tuple[Floats, Records]:
    """Row i has the next `steps` values as expected before value i, with rules from at most the first `learned`.

    There is one more row than values. The model is returned too.
    """
    models = blank_models(settings, knots[None])
    return _walk(settings, models, values, learned, steps, peek=False)[0], models


def mse(forecasts: Floats, values: Floats) -> Floats:
    """The mean squared error of each row of forecasts, over the values that have one."""
    first = int(np.isnan(forecasts[0]).argmin())
    errors: Floats = ((forecasts[:, first:] - values[first:]) ** 2).mean(axis=1)
    return errors
