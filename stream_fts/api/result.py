"""`Backtest`: what `run_backtest` returns, as frames, plots and explanations."""

import re
from dataclasses import fields
from datetime import datetime
from functools import cached_property
from html import escape
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from stream_fts.api.common import PathLike, python_errors
from stream_fts.backtest.explain import seq_or_time, up_to
from stream_fts.backtest.frames import forecast_frame, mark_frame, trade_frame
from stream_fts.backtest.result import Figures, Result, SymbolScore
from stream_fts.backtest.run import Run
from stream_fts.disk import atomic, check_targets
from stream_fts.errors import UsageError
from stream_fts.marks.records import MARK
from stream_fts.models.ahead.store import AheadScore
from stream_fts.models.explanations.frames import Inspection
from stream_fts.options import BacktestOptions
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.output import Output
from stream_fts.progress import counted
from stream_fts.ticks import Ticks
from stream_fts.times import DAY, EARLIEST, LATEST, find_zone, to_micros

Moment: TypeAlias = int | float | str | datetime | None
_FIGURES = {field.name: pl.Int64 if field.name == "scored" else pl.Float64 for field in fields(Figures)}
_SHOWN = {"symbol": "", "model": "", "ticks": ",", "rmse": ".5g", "last_price_rmse": ".5g", "skill": "+.2%"}


class Backtest:
    """A finished backtest. Printed, or left at the end of a notebook's cell, it shows a summary."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def __reduce__(self) -> tuple[Any, ...]:
        return Backtest, (self._run,)  # Without the frames, which are made again when they are asked for.

    @cached_property
    def forecasts(self) -> pl.DataFrame:
        """The rows of `--output`: one for each trade. Each rival's forecasts are one more column, `forecast_NAME`."""
        model = self._run.engine.settings.model
        ours = pl.concat(forecast_frame(output.ticks, output.messages(), model) for output in self._kept())
        for name, parts in self._run.rival_forecasts.items():
            column = f"forecast_{name}" + "_rival" * (f"forecast_{name}" in ours)  # A horizon may have that name.
            ours = ours.with_columns(pl.Series(column, np.concatenate(parts)))
        return ours

    @cached_property
    def marks(self) -> pl.DataFrame:
        """The rows of `--marks-output`. There are none without `marks=True`."""
        frames = [mark_frame(*output.marks.columns()) for output in self._kept() if output.marks]
        return pl.concat(frames) if frames else mark_frame(Ticks.from_rows([]), np.empty(0, MARK))

    @cached_property
    def trades(self) -> pl.DataFrame:
        """A row for each trade, beside the `last_price`, `forecast`, `mark` and band that stood before it.

        Where no mark had come since the last trade, `mark`, `lower` and `upper` are the forecast's. `age` is the
        seconds since they were made, and `wait` those since the last trade. A symbol's first trade has none of these.
        """
        return trade_frame(self.forecasts, self.marks)

    @cached_property
    def scores(self) -> pl.DataFrame:
        """The figures of `--json`: a row for each symbol and model, the busiest symbols first.

        With a horizon there is a row for each `step`. With marks, their figures are the columns `mark_*`.
        """
        result = self._run.result
        schema: dict[str, Any] = {"symbol": pl.String, "model": pl.String, "ticks": pl.Int64}
        schema |= ({"step": pl.Int64} if result.scores[0].horizon else {}) | _FIGURES
        schema |= {f"mark_{name}": kind for name, kind in _FIGURES.items() if result.marks}
        rows = [row for score in result.scores for row in _rows(score, result.settings["model"])]
        return pl.DataFrame([[row.get(name) for name in schema] for row in rows], schema, orient="row")

    @cached_property
    def features(self) -> pl.DataFrame:
        """A row for each symbol and feature: the share of trades with it `present`, and the skill it `earned`."""
        scores = self._run.result.scores
        rows = [(score.symbol, own.name, own.present, own.earned) for score in scores for own in score.features or ()]
        schema = {"symbol": pl.String, "feature": pl.String, "present": pl.Float64, "earned": pl.Float64}
        return pl.DataFrame(rows, schema, orient="row")

    @property
    def periods(self) -> pl.DataFrame:
        """When it works: a row for each symbol and `period`, `by` hour of the day, by day and by session.

        Daily data has months and years too. Times are in the run's `timezone`, and a session is named by its beginning.
        """
        return self._run.periods.frame

    @cached_property
    def ahead(self) -> pl.DataFrame:
        """A row for each symbol and each horizon of `ahead`, scored on a sample of its forecasts."""
        rows = [{"symbol": score.symbol, **vars(own)} for score in self._run.result.scores for own in score.ahead or ()]
        schema = {"symbol": pl.String} | {
            own.name: pl.Int64 if own.name == "scored" else pl.Float64 for own in fields(AheadScore)
        }
        return pl.DataFrame(rows, schema)

    def plot(self, symbol: str | None = None, start: Moment = None, end: Moment = None) -> Any:
        """A plotly figure of a symbol's trades, forecasts, bands and marks, which zooms to single ticks.

        By default it is of the busiest symbol, over the whole run. A time without a zone is in the run's `timezone`.
        """
        from stream_fts.api.plot import figure_of  # plotly takes a moment to import.

        symbol, zone = self._known(symbol), self._run.periods.zone
        try:
            span = [
                limit if time is None else to_micros(time, find_zone(zone))
                for time, limit in ((start, EARLIEST), (end, LATEST))
            ]
        except ValueError as error:
            raise UsageError(f"start and end are times, such as '2025-01-06 09:30': {error}") from None
        if isinstance(end, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", end):
            span[1] += DAY - 1  # A date ends when its day does.
        is_shown = (pl.col("symbol") == symbol) & pl.col("ts").dt.epoch("us").is_between(span[0], span[1])
        forecasts, marks = self.forecasts.filter(is_shown), self.marks.filter(is_shown)
        if forecasts.is_empty() and marks.is_empty():
            raise UsageError(f"{symbol} has no trade from {start or 'the start'} to {end or 'the end'}")
        return figure_of(symbol, forecasts, marks, self._run.engine.settings.ahead, zone)

    def explain(self, symbol: str | None = None, at: Moment = None) -> Inspection:
        """A symbol's sets, rules and forecast: by default the busiest symbol's, at its last tick.

        `at` is the `seq` of an earlier tick, or a time. The symbol is then played again up to there.
        """
        symbol, engine = self._known(symbol), self._run.engine
        if at is not None or symbol not in engine.slots:
            engine = Engine(engine.settings, 1, warm_start=engine.warm_start)
            trades = (
                own.ticks[own.ticks.of_symbols([name == symbol for name in own.ticks.names])] for own in self._kept()
            )
            if symbol in engine.warm_start.symbols:
                engine.restore(engine.warm_start.symbols[symbol])
            for ticks in trades if at is None else up_to(trades, at, self._run.periods.zone, engine):
                engine.process(ticks)
            seq = 0 if at is None else seq_or_time(at, self._run.periods.zone)[0]
            if symbol not in engine.slots or seq not in (0, engine.counts()[symbol]):
                raise UsageError(f"{symbol} has no tick at {at} in this run")
        return Inspection(engine.explain(symbol, None), engine.settings.on)

    def _known(self, symbol: str | None) -> str:
        names = [score.symbol for score in self._run.result.scores]
        if symbol is not None and symbol not in names:
            raise UsageError(f"there is no symbol {symbol!r}: the busiest are {', '.join(names[:10])}")
        return symbol or names[0]

    def report(self, path: PathLike) -> None:
        """Write the page of `--report`."""
        self._kept()
        if not (target := BacktestOptions.of({"report": path}).report):
            raise UsageError("say where the report goes")
        with python_errors():
            check_targets([target], self._run.sources)
            with atomic(target) as file:
                file.write(self._run.page())

    def _kept(self) -> list[Output]:
        if not self._run.outputs:
            raise UsageError("this backtest was run with keep=False, and has only its scores")
        return self._run.outputs

    def __repr__(self) -> str:
        return "\n".join(self._summary())

    def _repr_html_(self) -> str:
        shown = _SHOWN | ({"mark_skill": "+.2%"} if self._run.result.marks else {})
        scores = self.scores.unique(["symbol", "model"], keep="first", maintain_order=True).select(*shown)
        cells = (
            ["" if value is None else format(value, form) for value, form in zip(row, shown.values(), strict=True)]
            for row in scores.head(max(10, scores["model"].n_unique())).rows()
        )
        rows = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in cells)
        head = "".join(f"<th>{name}</th>" for name in shown)
        summary = "<br>".join(map(escape, "\n".join(self._summary()).splitlines()))
        return f"<p>{summary}</p><table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"

    def _summary(self) -> list[str]:
        result = self._run.result
        lines = [f"{counted(result.forecasts, 'forecast')} for {counted(result.symbols, 'symbol')}"]
        lines += [f"{model}: {overall}" for model, overall in result.by_model().items()]
        lines += [f"feature {feature}" for feature in result.features or ()]
        return lines + [f"marks: {result.marks}"] * bool(result.marks)


def result_of(backtest: Backtest) -> Result:
    """What the command line prints. It is no part of the class, whose surface is a promise."""
    return backtest._run.result


def _rows(score: SymbolScore, model: str) -> list[dict[str, Any]]:
    common = {"symbol": score.symbol, "ticks": score.ticks}
    models: list[Any] = [*(score.comparison or ())] or [score]
    steps = [(getattr(figures, "model", model), step) for figures in models for step in figures.horizon or [figures]]
    rows = [common | {"model": name} | vars(step) for name, step in steps]
    if score.marks:
        rows[0] |= {f"mark_{name}": value for name, value in vars(score.marks).items()}
    return rows
