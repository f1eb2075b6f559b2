"""The sink that makes a backtest's result: the totals of its model, its marks and each rival on the same trades."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from msgspec import UNSET, UnsetType

from stream_fts.backtest.periods import Periods
from stream_fts.backtest.result import (
    BETTER,
    WORSE,
    Figures,
    Lead,
    ModelScore,
    Openings,
    Overall,
    OverallAhead,
    OverallFeature,
    OverallLead,
    OverallMarks,
    Result,
    Step,
    SymbolScore,
)
from stream_fts.backtest.river_models import RiverRival
from stream_fts.errors import UsageError
from stream_fts.jit import Floats, Ints, Records, kernel, layout
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.state_store import JOB_OUTCOMES
from stream_fts.models.settings import MODELS, RIVER_MODELS, Settings
from stream_fts.pipeline.batch import NO_ROWS, Output
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.scorer import ACROSS_BREAK, ERROR, SCORED, Scorer
from stream_fts.pipeline.threads import Workers
from stream_fts.stats.accuracy import (
    LAGS,
    TOTALS,
    Breaks,
    Score,
    add_difference,
    add_error,
    diebold_mariano,
    relative_error,
)

_SERIES = layout(ticks="<i8", steps_back="<i8", breaks=TOTALS)
RIVALS = (*MODELS, *RIVER_MODELS)
"""The names that `--against` takes."""


class RunTotals:
    """The sums of one model. The caller numbers the symbols from 0."""

    def __init__(self, horizon: int) -> None:
        self.series: Records = np.zeros(0, _SERIES)
        self._totals: Records = np.zeros((0, horizon), TOTALS)
        self._differences: Records = np.zeros((0, horizon, 2, LAGS + horizon))

    def add(self, numbers: Ints, output: Output, errors: Records) -> None:
        """`numbers` has the symbol of each trade of `output`."""
        if (symbols := int(numbers.max(initial=-1)) + 1) > len(self.series):
            self.series, self._totals, self._differences = (
                np.concatenate([old, np.zeros((symbols * 5 // 4 - len(old), *old.shape[1:]), old.dtype)])
                for old in (self.series, self._totals, self._differences)
            )
        _add(self.series, self._totals, self._differences, numbers, output.ticks.price, output.forecasts, errors)

    def figures(self, number: int, step: int = 1) -> Figures:
        totals = self._totals[number, step - 1]
        gain, count = float(totals["squared_move"] - totals["squared_error"]), int(totals["scored"])
        statistic, p_value = diebold_mariano(self._differences[number, step - 1], gain, count, step)
        return Figures(**vars(Score.of(totals)), dm_statistic=statistic, p_value=p_value)


@kernel
def _add(
    series: Records,
    totals: Records,
    differences: Floats,
    numbers: Ints,
    prices: Floats,
    forecasts: Records,
    errors: Records,
) -> None:
    for row in range(len(numbers)):
        number = numbers[row]
        symbol = series[number]
        # The forecast of a symbol's first trade was made by the run that saved its state, and rivals have none.
        for step in range(errors.shape[1] if symbol.ticks else 0):
            result = errors[row, step]
            error, move, relative = result.error, result.move, relative_error(result.error, prices[row])
            if result.status == SCORED:
                add_error(totals[number, step], error, move, relative, result.covered)
                add_difference(differences[number, step], move * move - error * error)
            elif result.status == ACROSS_BREAK:
                add_error(symbol.breaks, error, move, relative, result.covered)
        symbol.ticks += 1
        symbol.steps_back += forecasts[row].stepped_back


def load_totals_kernel() -> None:
    series, totals, differences = np.zeros(0, _SERIES), np.zeros((0, 1), TOTALS), np.zeros((0, 1, 2, LAGS + 1))
    _add(series, totals, differences, NO_ROWS, np.zeros(0), np.zeros(0, FORECAST), np.zeros((0, 1), ERROR))


class Rivals(NamedTuple):
    """river models by name, with None for one that is built in. `exogenous` gives forecasters the inputs too."""

    models: Mapping[str, Any]
    exogenous: bool = False


class Scoreboard:
    """Rivals start cold. With `keep`, their forecasts are kept too, as a column for each batch."""

    def __init__(
        self, engine: Engine, rivals: Rivals, workers: Workers | None, periods: Periods, *, keep: bool = False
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
        self._pairs = {pair: RunTotals(1) for pair in combinations(self._totals, 2)}
        """For the test of one model against another, whose errors take the place of the last price's."""
        self._mark_totals, self._marks_sent = RunTotals(1) if engine.families else None, 0
        self._numbers: dict[str, int] = {}
        self._repartitions: Counter[str] = Counter()
        self._periods = periods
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
        errors = {self._settings.model: output.errors}
        for name, rival in self._rivals.items():
            theirs = rival.process(output) if isinstance(rival, RiverRival) else rival.process(ticks, self._workers)
            if name in self.rival_forecasts:
                self.rival_forecasts[name].append(theirs.forecasts["forecast"].copy())
            self._totals[name].add(numbers, output, theirs.errors)
            errors[name] = theirs.errors
        for (first, second), totals in self._pairs.items():
            both = errors[first][:, :1].copy()
            both["move"] = errors[second]["error"][:, :1]
            totals.add(numbers, output, both)
        if self._mark_totals and output.marks:
            self._marks_sent += output.marks.count
            self._mark_totals.add(numbers, output, output.mark_errors)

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
        self._periods.symbols = list(self._numbers)
        result = Result(
            self._settings.chosen(),
            forecasts,
            len(scores),
            repartitions,
            Overall.of(scores),
            scores,
            marks,
            features,
            ahead,
            self._periods.overall(),
        )
        return replace(result, lead=self._overall_lead(result)) if self._pairs else result

    def _overall_lead(self, result: Result) -> OverallLead:
        skills = {name: own.headline.mean_skill or own.mean_skill or 0.0 for name, own in result.by_model().items()}
        best, second = sorted(skills, key=lambda name: -skills[name])[:2]
        leads = [self._lead(best, second, number) for number in self._numbers.values()]
        better, worse = (sum(lead.verdict == verdict for lead in leads) for verdict in (BETTER, WORSE))
        return OverallLead(best, second, len(leads), better, worse)

    def _lead(self, best: str, second: str, number: int) -> Lead:
        sign = 1 if (best, second) in self._pairs else -1
        test = self._pairs[(best, second) if sign > 0 else (second, best)].figures(number)
        return Lead(test.dm_statistic and sign * test.dm_statistic, test.p_value, best, second)

    def _score(self, symbol: str) -> SymbolScore:
        ours, number = self._totals[self._settings.model], self._numbers[symbol]
        series, compared = ours.series[number], self._totals if self._rivals else {}
        ranked = sorted(compared, key=lambda name: compared[name].figures(number).rmse or 0.0)
        return SymbolScore(
            **self._figures(ours, number),
            symbol=symbol,
            ticks=int(series["ticks"]),
            steps_back=int(series["steps_back"]),
            breaks=Breaks.of(series["breaks"]),
            comparison=[ModelScore(**self._figures(totals, number), model=name) for name, totals in compared.items()]
            or UNSET,
            lead=self._lead(ranked[0], ranked[1], number) if ranked else UNSET,
            marks=self._mark_totals.figures(number) if self._mark_totals else UNSET,
            mark_openings=self._openings(symbol),
            features=self._engine.feature_scores(symbol) or UNSET,
            ahead=self._engine.ahead_scores(symbol) or UNSET,
        )

    def _openings(self, *symbols: str) -> Openings | UnsetType:
        score = self._engine.families and self._engine.families.openings(symbols)
        return Openings(score.scored, score.rmse, score.last_price_rmse, score.coverage) if score else UNSET

    def _figures(self, totals: RunTotals, number: int) -> dict[str, Any]:
        steps = [vars(totals.figures(number, step)) for step in range(1, self._horizon + 1)]
        horizon = [Step(**figures, step=step) for step, figures in enumerate(steps, 1)] if self._horizon > 1 else UNSET
        return steps[0] | {"horizon": horizon}
