"""One model with one choice of settings: how it finds its intervals, and its two forms on them.

Both forms come from the streaming kernels, called in either order. A forecast is: predict, then learn the value. The
papers' own figures are in-sample. Tinh and Dieu, and Tinh, Luong and Thi, learn the value and then "predict" it.
Khiabani et al. report the better of two fits inside its interval. Tinh, Dieu and Huong learn the whole series first.
Li et al. alone print a forecast, on intervals of the whole series.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from stream_fts.fuzzy import partitioners
from stream_fts.fuzzy.search import Swarm, refine
from stream_fts.jit import Floats, Records, kernel, kernel_for
from stream_fts.models import atvf as atvf
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.stage import Columns, finish
from stream_fts.models.common.state_store import blank_models
from stream_fts.models.forecasters import Forecasters
from stream_fts.models.settings import Settings, kernel_of
from stream_fts.times import SECOND

PUBLISHED = "tvfrg", "atvf", "frg", "hedge", "tree"
WITH_PATTERNS = "tvfrg", "frg", "hedge", "tree"
TIME_INVARIANT = "frg", "tree"
"""Their papers learn rules from the training part alone. The others go on learning each value once it has come."""
RUNS = 30
CONSTRICTED = Swarm(particles=30, moves=150, max_speed=100)
STANDARD = Swarm(particles=30, moves=100, max_speed=100, attraction=2.0, constriction=1.0)
"""The swarms of Tinh and Dieu, and of Khiabani et al."""
PAPERS_RANGE = 6282.0
"""Of the enrollments, for which those speeds are. On another series they go by its range."""

Partition: TypeAlias = Callable[[Floats, int], Floats]
"""From values and the seed of a run, the knots that it starts with."""


class Search(NamedTuple):
    """The best knots, and for each run of the swarm, the least mean squared error after each move."""

    knots: Floats
    progress: list[Floats]


@dataclass(frozen=True)
class Method:
    """`partition` replaces the partitioner of the settings. The `swarm` cuts the error of the `objective`."""

    settings: Settings
    partition: Partition | None = None
    swarm: Swarm | None = None
    objective: str = "forecast"

    @property
    def is_published(self) -> bool:
        """If not, it runs as it does on ticks, and finds its sets as it goes."""
        return self.settings.model in PUBLISHED

    def modelled(self, values: Floats) -> Floats:
        return values if self.settings.levels else np.diff(values)

    def search(self, values: Floats, runs: int, after_run: Callable[[int], None] = lambda count: None) -> Search | None:
        """The best of so many runs. None if it needs no intervals, or the values are too alike to have any."""
        own, settings = self.modelled(values), self.settings
        if not self.is_published or not (self.partition or np.ptp(own) > 1e-100):
            return None
        partition = self.partition or self._proposed
        if not self.swarm:
            return Search(partition(own, 0), [])
        swarm = replace(self.swarm, max_speed=self.swarm.max_speed * np.ptp(own) / PAPERS_RANGE)
        form, costs = in_sample_on if self.objective == "in-sample" else one_step, list[float]()

        def cost(candidates: Floats) -> Floats:
            errors = mse(form(settings, candidates, own), own)
            costs.append(errors.min())
            return errors

        found = []
        for seed in range(settings.seed << 20, (settings.seed << 20) + runs):
            found.append(refine(partition(own, seed), cost, swarm, [seed]))
            after_run(1)
        progress = np.minimum.accumulate(np.reshape(costs, (runs, -1)), axis=1)
        return Search(found[progress[:, -1].argmin()], list(progress))

    def _proposed(self, values: Floats, seed: int) -> Floats:
        """For a swarm, FCM starts as in Tinh and Dieu's step 1, at values drawn from the series.

        Its universe then just holds the series. With the wider one of their eq. 13 and 14, no run of 300 reaches Table
        9's figure for 8 intervals.
        """
        count = self.settings.intervals
        if self.swarm and self.settings.partitioner == "fcm":
            start = values[np.argsort(np.random.PCG64(seed).random_raw(len(values)))[:count]]
            if len(centres := partitioners.cluster(values, count, fuzzy=True, start=start)) > 1:
                return partitioners.around(centres).clip(values.min(), values.max())
        return partitioners.bounds(self.settings.partitioner, values, count)

    def in_sample(self, search: Search | None, values: Floats) -> Floats:
        """The paper's own figure for each value, or NaN."""
        if not search:
            return np.full(len(values), np.nan)
        fits: Floats = in_sample_on(self.settings, search.knots[None], self.modelled(values))[0]
        return fits if self.settings.levels else np.append(np.nan, values[:-1] + fits)

    def paths(self, search: Search | None, values: Floats, training: int, steps: int) -> Floats:
        """Row i has the next `steps` values as expected before value i came. There is one more row than values."""
        last = np.append(np.nan, values)[:, None]
        if not self.is_published:
            return np.vstack([np.full(steps, np.nan), streamed(self.settings, values, steps)[0]])
        if not search:
            return last.repeat(steps, axis=1)
        own = self.modelled(values)
        learned = len(own) - (len(values) - training) * (self.settings.model in TIME_INVARIANT)
        expected = paths_on(self.settings, search.knots, own, learned, steps)[0]
        return expected if self.settings.levels else last + np.vstack([expected[:1], expected]).cumsum(axis=1)


def streamed(settings: Settings, values: Floats, steps: int) -> tuple[Floats, Forecasters]:
    """What a streaming model expects of the next `steps` values after each, and the model."""
    model, rows, paths = Forecasters(settings, 1), np.arange(len(values)), np.empty((len(values), steps))
    model.open(0)
    model.models.states["tape"]["may_be_zero"] = True  # These need not be prices.
    columns = Columns(np.zeros_like(rows), values, rows * SECOND, np.zeros(len(rows)))
    finish(model.advance(columns, rows, np.empty(len(rows), FORECAST), paths))
    return paths, model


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


def in_sample_on(settings: Settings, candidates: Floats, values: Floats) -> Floats:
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


def paths_on(settings: Settings, knots: Floats, values: Floats, learned: int, steps: int = 1) -> tuple[Floats, Records]:
    """Row i has the next `steps` values as expected before value i, with rules from at most the first `learned`.

    There is one more row than values. The model is returned too.
    """
    models = blank_models(settings, knots[None])
    return _walk(settings, models, values, learned, steps, peek=False)[0], models


def mse(forecasts: Floats, values: Floats) -> Floats:
    """The mean squared error of each row of forecasts, over the values that have one."""
    first = int(np.isnan(forecasts[0]).argmin())
    return np.asarray(((forecasts[:, first:] - values[first:]) ** 2).mean(axis=1))
