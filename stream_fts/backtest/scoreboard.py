"""The sink that makes a backtest's result: the totals of its model, its marks and each rival on the same trades."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from msgspec import UNSET, UnsetType

from stream_fts.backtest.periods import Periods, overall_periods
from stream_fts.backtest.result import (
    ModelScore,
    Openings,
    Overall,
    OverallAhead,
    OverallFeature,
    OverallMarks,
    Result,
    Step,
    SymbolScore,
)
from stream_fts.backtest.river_models import RIVER_MODELS, RiverRival
from stream_fts.backtest.totals import RunTotals
from stream_fts.errors import UsageError
from stream_fts.jit import Floats
from stream_fts.models.common.state_store import JOB_OUTCOMES
from stream_fts.models.registry import MODELS
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.output import Output
from stream_fts.pipeline.scorer import Scorer
from stream_fts.pipeline.threads import Workers
from stream_fts.stats.accuracy import Breaks

RIVALS = (*MODELS, *RIVER_MODELS)
"""The names that `--against` takes."""


class Rivals(NamedTuple):
    """river models by name, with None for one that is built in. `exogenous` gives forecasters the inputs too."""

    models: Mapping[str, Any]
    exogenous: bool = False


class Scoreboard:
    """Rivals start cold. With `keep`, their forecasts are kept too, as a column for each batch."""

    def __init__(
        self, engine: Engine, rivals: Rivals, workers: Workers | None, zone: str, *, keep: bool = False
    ) -> None:
        self._engine = engine
        self._settings, self._horizon, self._workers = engine.settings, engine.scorer.horizon, workers
        self._rivals: dict[str, Engine | RiverRival] = {}
        for name, model in rivals.models.items():
            if model is None and name not in RIVALS:
                raise UsageError(f"unknown model {name!r} to compare: choose from {', '.join(RIVALS)}")
            if model is not None and name == engine.settings.model:
                raise UsageError(f"{name!r} is the name of the model being tested: give yours another")
            if model is not None or name in RIVER_MODELS:
                self._rivals[name] = RiverRival(
                    name,
                    model,
                    Scorer(engine.capacity, self._horizon),
                    engine.settings.features,
                    exogenous=rivals.exogenous,
                )
            elif name != engine.settings.model:
                settings = Settings.of(name, coverage=engine.settings.coverage)
                self._rivals[name] = Engine(settings, engine.capacity, horizon=self._horizon)
        self._totals = {name: RunTotals(self._horizon) for name in (engine.settings.model, *self._rivals)}
        self._mark_totals, self._marks_sent = RunTotals(1) if engine.families else None, 0
        self._numbers: dict[str, int] = {}
        self._repartitions: Counter[str] = Counter()
        self._periods = Periods(zone, with_marks=bool(engine.families))
        self.no_trades, self.was_warm = 0, False
        self.rival_forecasts: dict[str, list[Floats]] = {name: [] for name in self._rivals if keep}

    def __call__(self, output: Output) -> None:
        ticks = output.ticks
        self.no_trades += len(output.no_trades)
        self._repartitions.update(repartition.outcome for repartition in output.repartitions)
        for name in ticks.present():
            self._numbers.setdefault(name, len(self._numbers))
        numbers = np.array([self._numbers.get(name, -1) for name in ticks.names], np.int64)[ticks.codes]
        self._totals[self._settings.model].add(numbers, output, output.errors)
        self._periods.add(numbers, output)
        self.was_warm = self.was_warm or bool(output.forecasts["warm"].any())
        for name, rival in self._rivals.items():
            theirs = rival.process(output) if isinstance(rival, RiverRival) else rival.process(ticks, self._workers)
            if name in self.rival_forecasts:
                self.rival_forecasts[name].append(theirs.forecasts["forecast"].copy())
            self._totals[name].add(numbers, output, theirs.errors)
        if self._mark_totals and output.marks:
            self._marks_sent += output.marks.count
            self._mark_totals.add(numbers, output, output.mark_errors)

    @cached_property
    def periods(self) -> pl.DataFrame:
        """Once the run is over."""
        return self._periods.frame(list(self._numbers))

    def result(self) -> Result:
        for rival in self._rivals.values():
            if isinstance(rival, RiverRival):
                rival.check()
        scores = sorted(map(self._score, self._numbers), key=lambda score: (-score.ticks, score.symbol))
        repartitions = {outcome: self._repartitions[outcome] for outcome in JOB_OUTCOMES}
        forecasts = sum(score.ticks for score in scores)
        marked = Overall.of([score.marks for score in scores if score.marks])
        openings = self._openings(*self._numbers)
        marks = OverallMarks(**vars(marked), sent=self._marks_sent, openings=openings) if openings else UNSET
        features = [OverallFeature.of(name, scores) for name in self._settings.features] or UNSET
        ahead = [OverallAhead.of_horizon(seconds, scores) for seconds in self._settings.ahead] or UNSET
        overall, periods = Overall.of(scores), overall_periods(self.periods)
        return Result(
            self._settings.chosen(),
            forecasts,
            len(scores),
            repartitions,
            overall,
            scores,
            marks,
            features,
            ahead,
            periods,
        )

    def _score(self, symbol: str) -> SymbolScore:
        ours, number = self._totals[self._settings.model], self._numbers[symbol]
        series, compared = ours.series[number], self._totals if self._rivals else {}
        return SymbolScore(
            **self._figures(ours, number),
            symbol=symbol,
            ticks=int(series["ticks"]),
            steps_back=int(series["steps_back"]),
            breaks=Breaks.of(series["breaks"]),
            comparison=[ModelScore(**self._figures(totals, number), model=name) for name, totals in compared.items()]
            or UNSET,
            marks=self._mark_totals.figures(number) if self._mark_totals else UNSET,
            mark_openings=self._openings(symbol),
            features=self._engine.feature_scores(symbol) or UNSET,
            ahead=self._engine.ahead_scores(symbol) or UNSET,
        )

    def _openings(self, *symbols: str) -> Openings | UnsetType:
        return Openings.of(self._engine.families.openings(symbols)) if self._engine.families else UNSET

    def _figures(self, totals: RunTotals, number: int) -> dict[str, Any]:
        steps = [vars(totals.figures(number, step)) for step in range(1, self._horizon + 1)]
        horizon = [Step(**figures, step=step) for step, figures in enumerate(steps, 1)] if self._horizon > 1 else UNSET
        return steps[0] | {"horizon": horizon}
