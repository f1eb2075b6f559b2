"""`run_backtest`: the backtest of the command line, called from Python, and the `Backtest` that it returns."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from datetime import datetime
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import polars as pl

from stream_fts.api.common import PathLike, python_errors, refuse_a_stuck_fork, write_file
from stream_fts.api.ticks import Data, inputs_of, progress_of
from stream_fts.backtest.explain import seq_or_time, up_to
from stream_fts.backtest.frames import forecast_frame, mark_frame, trade_frame
from stream_fts.backtest.result import Figures, Result, SymbolScore
from stream_fts.backtest.run import Run, backtest
from stream_fts.backtest.scoreboard import RIVALS, Rivals
from stream_fts.errors import UsageError
from stream_fts.jit import Ints
from stream_fts.models.ahead.store import AheadScore, label_of
from stream_fts.models.explanations.frames import Inspection
from stream_fts.models.settings import ModelOptions
from stream_fts.options import BacktestOptions, InputOptions, MarkOptions, StateOptions, refuse_unknown
from stream_fts.pipeline.batch import Output
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.start import Start
from stream_fts.progress import Progress, counted
from stream_fts.sources.files.options import ReadOptions
from stream_fts.times import DAY, EARLIEST, LATEST, SECOND, find_zone, to_micros, wall_micros

if TYPE_CHECKING:
    from river.base import Estimator

Against: TypeAlias = "str | Estimator | Iterable[str | Estimator] | Mapping[str, Estimator] | None"


@python_errors()
def run_backtest(
    data: Data,
    *,
    marks: bool = False,
    family: str | Iterable[str] | None = None,
    mark_every: float | None = None,
    against: Against = None,
    exogenous: bool = False,
    compare: bool = False,
    horizon: int = BacktestOptions.horizon,
    load_state: PathLike | None = None,
    save_state: PathLike | None = None,
    output: PathLike | None = None,
    marks_output: PathLike | None = None,
    report: PathLike | None = None,
    report_symbol: str | Iterable[str] | None = None,
    hours: str | None = None,
    max_symbols: int = StateOptions.max_symbols,
    workers: int | None = None,
    keep: bool = True,
    progress: bool | Progress = False,
    **options: Any,
) -> "Backtest":
    """Forecast files or a polars or pandas frame, and score each forecast beside the last price.

    The keywords are the options of `stream-fts backtest`, and the values are the same. `against` also takes river
    models, alone, in a list or by name, and each symbol gets a clone. A forecaster learns the prices. A regressor
    learns the next change from the last changes, the volume, the time, the quote and each `feature`. With
    `exogenous=True` a forecaster gets those as its `x` too. With `keep=False` only the scores are kept, so that memory
    stays flat. `progress=True` prints how each file was understood.

    >>> import polars as pl
    >>> from river.time_series import HoltWinters
    >>> ticks = pl.DataFrame({"ts": range(1_736_125_200, 1_736_126_200), "price": [100, 101] * 500})
    >>> result = run_backtest(ticks, name="X", against={"mine": HoltWinters(alpha=0.5)})
    >>> result.forecasts.select("symbol", "seq", "price", pl.col("forecast").round()).row(-1)
    ('X', 1000, 101.0, 100.0)
    >>> result.scores.select("model", pl.col("skill") > 0.5).rows()
    [('fts', True), ('mine', False)]
    """
    # Each keyword reaches its group of options by name. The rivals are objects, and are checked apart.
    given = locals() | options | {"against": None, "marks": marks or bool(marks_output)}
    refuse_a_stuck_fork()
    refuse_unknown(options, InputOptions, ModelOptions, BacktestOptions)
    if not isinstance(options.get("model") or "", str | os.PathLike):
        raise UsageError("model is a name, such as 'fts', or a file: give a forecaster of your own as against=")
    wanted, state, marked = BacktestOptions.of(given), StateOptions.of(given), MarkOptions.of(given)
    start = Start.of(ModelOptions.of(options), state, marked)
    reading = ReadOptions.for_run(InputOptions.of(options), start)
    rivals = Rivals(_by_name(against) or dict.fromkeys(RIVALS * compare), exogenous)
    run = backtest(inputs_of(data), start, reading, wanted, rivals=rivals, keep=keep, progress=progress_of(progress))
    return Backtest(run)


def _by_name(against: Any) -> dict[str, Any]:
    """A model without a name gets that of its class."""
    if against is None or isinstance(against, Mapping):
        return {str(name): model for name, model in (against or {}).items()}
    is_one = isinstance(against, str) or hasattr(against, "learn_one") or not isinstance(against, Iterable)
    rivals: dict[str, Any] = {}
    for rival in [against] if is_one else against:
        if isinstance(rival, str):
            rivals[rival] = None
        else:
            name = type(rival).__name__
            rivals[f"{name} {len(rivals) + 1}" if name in rivals else name] = rival
    return rivals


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
        return pl.concat(mark_frame(output.marks) for output in self._kept())

    @cached_property
    def trades(self) -> pl.DataFrame:
        """A row for each trade, beside the `last_price`, `forecast`, `mark` and band that stood before it.

        Where no mark had come since the last trade, `mark`, `lower` and `upper` are the forecast's. `age` is the
        seconds since they were made, and `wait` those since the last trade. A symbol's first trade has none of these.
        """
        refuse_a_stuck_fork()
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
        return _figure(symbol, forecasts, marks, self._run.engine.settings.ahead, zone)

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
        write_file(path, lambda: [self._run.page()], self._run.sources)

    def _kept(self) -> list[Output]:
        refuse_a_stuck_fork()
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


MAX_POINTS = 300_000
"""Of one line. A browser cannot take many more."""
_BLUE, _ORANGE, _GREEN = "31, 98, 208", "200, 110, 0", "11, 122, 71"


def _figure(symbol: str, forecasts: pl.DataFrame, marks: pl.DataFrame, ahead: tuple[float, ...], zone: str) -> Any:
    """A forecast or a mark stands until the next. A band for seconds ahead is drawn at the time that it is about."""
    from plotly.graph_objects import Figure  # It takes a moment to import.

    step, figure = -(-forecasts.height // MAX_POINTS) or 1, Figure()
    x, forecasts = _x_positions(forecasts["ts"].dt.epoch("us").to_numpy(), zone)[::step], forecasts[::step]

    def add(name: str, x: Ints, y: pl.Series, colour: str, dash: str = "solid", **style: Any) -> None:
        line = {"shape": "hv", "color": f"rgba({colour}, {0.9 if dash == 'solid' else 0.5})", "width": 1, "dash": dash}
        figure.add_scattergl(name=name, legendgroup=name, x=_dates(x), y=y.to_numpy(), mode="lines", line=line, **style)

    def add_band(name: str, x: Ints, frame: pl.DataFrame, suffix: str, colour: str, **style: Any) -> None:
        add(name, x, frame[f"lower{suffix}"], colour, "dot", showlegend=False, **style)
        add(name, x, frame[f"upper{suffix}"], colour, "dot", **style)

    for seconds in ahead:
        shown = True if seconds == ahead[0] else "legendonly"
        add_band(
            f"{label_of(seconds)} s ahead",
            x + round(SECOND * seconds),
            forecasts,
            f"_{label_of(seconds)}s",
            _GREEN,
            visible=shown,
        )
    add_band("interval", x, forecasts, "", _BLUE)
    add("forecast", x, forecasts["forecast"], _BLUE)
    if marks.height:
        marks = marks[:: -(-marks.height // MAX_POINTS)]
        stamps = wall_micros(marks["ts"].dt.epoch("us").to_numpy(), zone)
        add_band("mark's interval", stamps, marks, "", _ORANGE, visible="legendonly")
        add("mark", stamps, marks["mark"], _ORANGE)
    figure.add_scattergl(
        name="trade",
        x=_dates(x),
        y=forecasts["price"].to_numpy(),
        customdata=forecasts["seq"].to_numpy(),
        hovertemplate="%{y} at %{x|%H:%M:%S}, seq %{customdata}",
        mode="markers",
        marker={"color": "#1b2230", "size": 3},
    )
    title = escape(symbol) + f": one trade in {step}, so give a shorter span to see each" * (step > 1)
    axes = {"xaxis": {"type": "date", "title": f"{zone} time"}, "yaxis": {"exponentformat": "none"}}
    return figure.update_layout(title=title, template="plotly_white", **axes)


def _x_positions(ts: Ints, zone: str) -> Ints:
    """Where trades are drawn, in wall-clock time.

    Those that share a stamp are spread over its second, or its millisecond.
    """
    firsts = np.flatnonzero(np.diff(ts, prepend=-(2**62)))
    counts = np.diff(firsts, append=len(ts))
    share = (np.arange(len(ts)) - np.repeat(firsts, counts)) / np.repeat(counts, counts)
    offsets: Ints = (share * (1000 if (ts % SECOND).any() else SECOND)).astype(np.int64)
    return wall_micros(ts, zone) + offsets


def _dates(wall: Ints) -> Any:
    """plotly would show a number in the browser's own zone, and shows a date as it is."""
    return wall.astype("datetime64[us]")
