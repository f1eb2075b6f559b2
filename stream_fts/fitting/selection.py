"""Choosing a method within the training part, scoring it once on the test part, and forecasting past the end.

The second half of the training part is walked through in blocks. Each is forecast on intervals from the values before
it, and the method with the least squared error there is chosen. Nothing here reads the test part before that.

A band is split conformal, on the errors e that earlier forecasts had at the same step:

    half width = w · d + v · the quantile of (|e| - w · d) / v

v is an EWMA of the absolute changes, so that a band follows calm and storm. d is the forecast's distance from the last
value, which on a random walk is all error, and on a cycle none. So w is 0, 1/2 or 1, whichever made bands narrowest.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from stream_fts.errors import DataError, UsageError
from stream_fts.fitting.method import CONSTRICTED, PUBLISHED, RUNS, STANDARD, WITH_PATTERNS, Method, Search
from stream_fts.fitting.options import FitOptions
from stream_fts.jit import Floats, Ints
from stream_fts.models.settings import ModelOptions, Settings, defaults
from stream_fts.progress import Progress, counted
from stream_fts.stats.accuracy import LAGS, MIN_SAMPLES, SIGNIFICANCE, add_difference, diebold_mariano

BLOCKS, LEAST_TRAINING, TEST_SHARE = 5, 6, 5
VOLATILITY_RATE = 0.06
"""RiskMetrics' for daily returns."""
SWARM_OPTIONS = "particles", "moves", "runs", "objective"


def _errors(forecasts: Floats, values: Floats) -> dict[str, Any]:
    """Over the values that have a forecast. `mape` is a fraction, and None if a value is zero."""
    errors, values = (own[~np.isnan(forecasts)] for own in (forecasts - values, values))
    mse, mape = float(np.mean(errors * errors)), float(np.abs(errors / values).mean()) if values.all() else None
    return {"values": len(values), "mse": mse, "rmse": math.sqrt(mse), "mape": mape}


class Block(NamedTuple):
    """The values from `start` to `end` are forecast on the intervals of a search among those before them."""

    start: int
    end: int
    search: Search | None


@dataclass(frozen=True)
class Candidate:
    """A method, as it walked through the training part."""

    method: Method
    blocks: list[Block]
    rmse: float


def _walked(method: Method, blocks: list[Block], values: Floats, steps: int) -> Floats:
    """As `Method.paths`, with each block's rows from that block. Rows before the first are NaN."""
    paths = np.full((len(values), steps), np.nan)
    for start, end, search in blocks:
        paths[start:end] = method.paths(search, values[:end], start or end, steps)[start:end]
    return paths


@dataclass(frozen=True)
class Selection:
    """The `chosen` of the `candidates`, with its `search` among the first `training` values."""

    values: Floats
    training: int
    candidates: list[Candidate]
    chosen: Candidate
    search: Search | None
    runs: int

    @property
    def method(self) -> Method:
        return self.chosen.method

    def paths(self, steps: int) -> Floats:
        """Row i has what was expected of the next `steps` values before value i came, or NaN."""
        method, blocks = self.method, self.chosen.blocks
        if not method.is_published or (method.partition and not method.swarm):
            blocks = [Block(0, self.training, self.search)]  # No intervals come from these values.
        return _walked(method, [*blocks, Block(self.training, len(self.values), self.search)], self.values, steps)

    def in_sample(self) -> Floats:
        fits = self.method.in_sample(self.search, self.values[: self.training])
        return np.append(fits, np.full(len(self.values) - self.training, np.nan))

    def scores(self) -> list[dict[str, Any]]:
        tested, last = self.values[self.training :], self.values[self.training - 1 : -1]
        columns = [
            ("in_sample", "training", self.in_sample(), self.values),
            ("forecast", "test", self.paths(1)[self.training :, 0], tested),
            ("last_value", "test", last, tested),
        ]
        return [
            {"of": of, "part": part} | _errors(own, actual)
            for of, part, own, actual in columns
            if not np.isnan(own).all()
        ]

    def test(self) -> tuple[float, float] | tuple[None, None]:
        """Diebold-Mariano on the test part. A positive statistic beats the last value."""
        errors = (self.paths(1)[:, 0] - self.values)[self.training :]
        differences, sums = np.diff(self.values)[self.training - 1 :] ** 2 - errors**2, np.zeros((2, LAGS))
        differences /= np.abs(differences).max(initial=1e-300)
        for difference in differences:
            add_difference(sums, difference)
        return diebold_mariano(sums, float(differences.sum()), len(differences), 1)

    def verdict(self) -> str:
        if not (count := len(self.values) - self.training):
            return "Nothing was held out, so there is no test. An in-sample error says nothing of how it forecasts."
        (*_, ours, last), (statistic, p_value) = (own["rmse"] for own in self.scores()), self.test()
        figures = f"On the {counted(count, 'value')} held out, its RMSE is {ours:.5g}"
        figures += f" and the last value's is {last:.5g}"
        if statistic is None or p_value is None:
            outcome = "Its error is below the last value's" if ours < last else "It does not beat the last value"
            return f"{outcome}. {figures}." + f" A test of that needs {MIN_SAMPLES} values." * (count < MIN_SAMPLES)
        if p_value >= SIGNIFICANCE:
            outcome = "It does not beat the last value: the difference may be chance"
        else:
            outcome = "It beats the last value" if statistic > 0 else "It does not beat the last value: it does worse"
        return f"{outcome}. {figures} (Diebold-Mariano {statistic:+.2f}, p = {p_value:.2g})."

    def ahead(self, steps: int) -> tuple[Floats, Floats]:
        """The next values, by rules from the whole series, and the half widths of their bands."""
        values, coverage = self.values, self.method.settings.coverage
        paths = np.vstack([self.paths(steps), self.method.paths(self.search, values, len(values), steps)[-1]])
        moves = np.abs(np.diff(values))
        sizes = accumulate(moves, lambda size, move: size + VOLATILITY_RATE * (move - size), initial=moves[:20].mean())
        volatility = np.maximum([np.nan, *sizes], moves.mean() / 100)
        departures, half_widths = np.abs(paths - np.append(np.nan, values)[:, None]), np.full(steps, np.nan)
        for step in range(steps):
            origins = np.flatnonzero(~np.isnan(paths[: max(0, len(values) - step), step]))
            # Conformal's allowance for a finite sample. Errors over s steps overlap, so s of them count as one.
            share = coverage * (1 + (step + 1) / len(origins)) if len(origins) else math.inf
            if len(origins):
                errors = np.abs(paths[origins, step] - values[origins + step])
                half_widths[step] = _half_width(errors, departures[:, step], volatility, origins, min(1.0, share))
            if step and share > 1:  # Too few errors to go by, so it grows at least as a random walk's does.
                half_widths[step] = np.fmax(half_widths[step], half_widths[step - 1] * math.sqrt(1 + 1 / step))
        return paths[-1], half_widths


def _half_width(errors: Floats, departures: Floats, volatility: Floats, origins: Ints, share: float) -> float:
    """The conformal half width for the latest forecast, from the errors of those at the rows `origins`."""
    rank, bands = math.ceil(len(errors) * share) - 1, []
    for weight in (0.0, 0.5, 1.0):
        quantile = np.sort((errors - weight * departures[origins]) / volatility[origins])[rank]
        bands.append(np.maximum(0.0, weight * departures + quantile * volatility))
    return float(min(bands, key=lambda band: band[origins].mean())[-1])


def methods_of(options: FitOptions, progress: Progress) -> list[Method]:
    """Each model with each order and number of intervals that it can take."""
    shared: dict[str, Any] = {name: getattr(options, name) for name in ("partitioner", "pso", "on", "seed", "coverage")}
    if options.bounds:
        if options.intervals or options.partitioner or not set(options.model) & set(PUBLISHED):
            raise UsageError(
                "--bounds are the intervals of a published model, in place of --intervals and --partitioner"
            )
        shared |= {"intervals": len(options.bounds) - 1, "pso": bool(options.pso)}
    methods = [
        _method(settings, options) for model in options.model for settings in _settings_of(model, shared, options)
    ]
    idle = [name for name in SWARM_OPTIONS if getattr(options, name) is not None]
    idle += ["seed"] * (options.seed is not None and not any(method.settings.pso for method in methods))
    if not any(method.swarm for method in methods) and idle:
        progress.warn(f"--{idle[0]} has no effect, since no swarm runs: --pso gives a published model one")
    return methods


def _settings_of(model: str, shared: dict[str, Any], options: FitOptions) -> list[Settings]:
    """Beside other models, one keeps its default in place of what it cannot take."""
    found, is_alone = dict[Settings, None](), len(options.model) == 1
    own = ModelOptions(model=model, setting=options.setting, coverage=options.coverage).given()
    if "source" in own or (is_alone and options.setting):
        unusable = shared | {"order": options.order or None, "intervals": options.intervals or None}
        return [Settings.of(**unusable | own if is_alone else own)]
    for order, intervals in product(options.order or [None], options.intervals or [shared.get("intervals")]):
        given = shared | {"order": order, "intervals": intervals}
        given["on"] = (given["on"] or "levels") if model in PUBLISHED else given["on"] if is_alone else None
        try:
            found[Settings.of(model, **{n: v for n, v in given.items() if is_alone or n in defaults(model)})] = None
        except UsageError:
            if is_alone:
                raise
    return list(found) or [Settings.of(model, coverage=options.coverage)]


def _method(settings: Settings, options: FitOptions) -> Method:
    if settings.model not in PUBLISHED:
        return Method(settings)
    swarm = STANDARD if settings.model == "atvf" else CONSTRICTED
    swarm = replace(swarm, particles=options.particles or swarm.particles, moves=options.moves or swarm.moves)
    by_hand = partial(_given, np.array(options.bounds)) if options.bounds else None
    return Method(settings, by_hand, swarm if settings.pso else None, options.objective or Method.objective)


def _given(bounds: Floats, values: Floats, seed: int) -> Floats:
    """A partitioner. It is no lambda, so that a fit can be pickled."""
    return bounds


def select(values: Floats, options: FitOptions, progress: Progress) -> Selection:
    methods, test = methods_of(options, progress), len(values) // TEST_SHARE if options.test is None else options.test
    least = max(LEAST_TRAINING, *(own.settings.order + 3 for own in methods if own.settings.model in WITH_PATTERNS), 0)
    if (training := len(values) - test) < least:
        held_out = f", and {test:,} are held out: lower --test" if test and len(values) >= least else ""
        raise DataError(f"too few values: it takes {least} to train on, and the series has {len(values):,}{held_out}")
    known = values[:training]
    if not np.ptp(known) > 1e-100:
        raise DataError(f"the series is constant: all {training:,} values of its training part are {known[0]:g}")
    modelled = next(own for own in methods if own.is_published).modelled(known) if options.bounds else known
    if options.bounds and (outside := ((modelled < options.bounds[0]) | (modelled > options.bounds[-1])).sum()):
        progress.warn(f"{outside:,} values of the training part lie outside --bounds, and count in the outer intervals")

    edges, runs = np.unique(np.linspace(training // 2, training, BLOCKS + 1).astype(int)).tolist(), options.runs or RUNS
    has_swarm, candidates = any(method.swarm for method in methods), []
    with progress.counting("fitting", len(methods) * (len(edges) - 1) + runs * has_swarm) as advance:
        for method in methods:
            blocks = []
            for start, end in pairwise(edges):
                blocks.append(Block(start, end, method.search(known[:start], runs=1)))
                advance(1)
            errors = (_walked(method, blocks, known, 1)[:, 0] - known)[edges[0] :]
            candidates.append(Candidate(method, blocks, math.sqrt(np.mean(errors * errors))))
        chosen = min(candidates, key=lambda candidate: candidate.rmse)
        search = chosen.method.search(known, runs, advance)
    selection, settings = Selection(values, training, candidates, chosen, search, runs), chosen.method.settings
    if not search and settings.model != "last-price" and np.array_equal(selection.paths(1)[1:, 0], values[:-1]):
        progress.warn(
            f"{settings.model} only ever repeated the last value, as it does for its first {settings.warmup} values "
            "and in place of a prediction that is not finite. It is given no times, volumes or quotes here"
        )
    return selection
