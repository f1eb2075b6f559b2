"""`fit_series`: it takes the user's own series in any form, fits a published method to it, and returns a `Fit`."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from stream_fts.api.common import PathLike, python_errors, refuse_a_stuck_fork, write_file
from stream_fts.api.ticks import inputs_of, progress_of
from stream_fts.errors import DataError, UsageError
from stream_fts.fitting.method import WITH_PATTERNS, streamed
from stream_fts.fitting.options import FitOptions
from stream_fts.fitting.selection import Selection, select
from stream_fts.jit import Floats
from stream_fts.limits import MAX_HORIZON, MAX_MAGNITUDE
from stream_fts.models.explanations.forecast import ForecastExplanation, explain
from stream_fts.options import InputOptions, Option, refuse_unknown
from stream_fts.progress import Progress, counted
from stream_fts.sources.files.frames import to_frame, without_placeholders
from stream_fts.sources.files.identify import NO_COLUMN, column_called
from stream_fts.sources.files.inputs import Input, InputTables
from stream_fts.sources.files.locate import Source, to_utf8
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.parse import figures, rows
from stream_fts.sources.files.playlist import play
from stream_fts.sources.files.split.delimited import from_delimited
from stream_fts.sources.files.split.grid import LINE

_INTERVALS = {"name": pl.String, "lower": pl.Float64, "upper": pl.Float64, "midpoint": pl.Float64}
_FOR_TABLES = "placeholder", "price_scale", "where", "symbol"
_GAPS = rows.NO_PRICE, rows.BAD_PRICE, rows.BAD_TIME


class Series(NamedTuple):
    """Finite values in order, and their times if those are known."""

    values: Floats
    times: pl.Series | None = None


@python_errors()
def fit_series(
    values: Any,
    *,
    model: str | Iterable[str] | None = None,
    order: int | Iterable[int] | None = None,
    intervals: int | Iterable[int] | None = None,
    bounds: Iterable[float] | None = None,
    test: int | None = None,
    bars: str | None = None,
    progress: bool | Progress = False,
    **options: Any,
) -> "Fit":
    """Fit one of the five papers' methods to a series, and score it on the last `test` values, a fifth by default.

    `values` is a list, an array, a series, a frame or a path. Of several models, orders or numbers of intervals, the
    best is chosen by walking forward within the training part. The other keywords are the options of `stream-fts fit`.

    >>> fit = fit_series([10, 20, 30, 20] * 10, model="frg", order=[1, 2], bounds=[5, 15, 25, 35], test=8)
    >>> fit.settings["order"], fit.groups[0]
    (2, 'A1, A2 -> A3')
    >>> fit.forecast(3)["forecast"].to_list()
    [10.0, 20.0, 30.0]
    """
    refuse_a_stuck_fork()
    refuse_unknown(options, FitOptions, InputOptions)
    wanted, tell = FitOptions.of(locals() | options), progress_of(progress)
    is_table = isinstance(values, pl.DataFrame | pl.LazyFrame) or getattr(values, "columns", None) is not None
    has_times = getattr(getattr(values, "index", None), "inferred_type", "") == "datetime64"
    paths = values if isinstance(values, list | tuple) else [values]
    is_files = bool(paths) and all(isinstance(path, str | os.PathLike) for path in paths)
    inputs = inputs_of(values) if is_table or has_times or is_files else []
    if has_times and not is_table:
        _from_numbers(values)  # The reader would pass over its gaps.
    if inputs:
        reading = ReadOptions(**vars(InputOptions.of(options)))
        series = _from_inputs(inputs, reading, wanted.bars, tell)
    elif bars:
        raise UsageError("--bars needs times: give a file or a frame of ticks")
    else:
        series = _from_numbers(values)
    tell.watch_compiler()
    return Fit(series, select(series.values, wanted, tell), [own for own in inputs if isinstance(own, Path)])


class Fit:
    """A fitted series. Its intervals, its groups and every choice come from the training part alone."""

    def __init__(self, series: Series, selection: Selection, files: list[Path]) -> None:
        self._times, self._selection, self._files = series.times, selection, files
        self._method, self._training = selection.method, selection.values[: selection.training]

    def __repr__(self) -> str:
        return f"{self.verdict}\n{self.scores}"

    @property
    def verdict(self) -> str:
        """In plain words, whether it beat the last value on the test part."""
        return self._selection.verdict()

    @property
    def settings(self) -> dict[str, Any]:
        """What was chosen."""
        method, chosen = self._method, self._method.settings.chosen()
        unused = ("warmup", "repartition_every") * method.is_published + ("partitioner",) * bool(method.partition)
        chosen = {name: value for name, value in chosen.items() if name not in unused}
        if swarm := method.swarm:
            chosen |= {"particles": swarm.particles, "moves": swarm.moves, "runs": self._selection.runs}
            chosen["objective"] = method.objective
        return chosen

    @cached_property
    def candidates(self) -> pl.DataFrame:
        """Each `model`, `order` and `intervals` that was tried, with its `validation_rmse`, the best first."""
        rows = [
            (*map(own.method.settings.chosen().get, ("model", "order", "intervals")), own.rmse)
            for own in self._selection.candidates
        ]
        schema = {"model": pl.String, "order": pl.Int64, "intervals": pl.Int64, "validation_rmse": pl.Float64}
        return pl.DataFrame(rows, schema, orient="row").sort("validation_rmse", maintain_order=True)

    @cached_property
    def _streamed(self) -> ForecastExplanation:
        return explain(streamed(self._method.settings, self._training, 1)[1], 0, None)

    @cached_property
    def intervals(self) -> pl.DataFrame:
        """Each one's `name`, `lower` and `upper` bound and `midpoint`. For `fts` they are its sets of changes."""
        if search := self._selection.search:
            edges = enumerate(pairwise(search.knots.tolist()), 1)
            rows = [(f"A{number}", lower, upper, (lower + upper) / 2) for number, (lower, upper) in edges]
        else:
            rows = [(own.name, own.low, own.high, own.peak) for own in self._streamed.sets]
        return pl.DataFrame(rows, _INTERVALS, orient="row")

    @cached_property
    def groups(self) -> list[str]:
        """What followed each pattern, as in `A2, A3 -> A3, A4`.

        Time-variant groups keep repeats, in order. Chen's have none, the tree counts trends, and `atvf` has no groups.
        """
        settings, search = self._method.settings, self._selection.search
        if not search:
            return [f"{rule.when} -> {rule.then}" for rule in self._streamed.rules]
        values, followed = self._method.modelled(self._training), defaultdict[tuple[int, ...], list[int]](list)
        labels = (
            np.searchsorted(search.knots[1:-1], values, "left" if settings.model == "frg" else "right") + 1
        ).tolist()
        for order in range(1 if settings.model == "tree" else settings.order, settings.order + 1):
            for row in range(order, len(labels) * (settings.model in WITH_PATTERNS)):
                followed[tuple(labels[row - order : row])].append(row)

        def right_side(rows: list[int]) -> str:
            if settings.model != "tree":
                successors = [labels[row] for row in rows]
                return _names(sorted(set(successors)) if settings.model == "frg" else successors)
            trends = np.sign([labels[row] - labels[row - 1] if settings.levels else values[row] for row in rows])
            return "down {}, flat {}, up {}".format(*((trends == sign).sum() for sign in (-1, 0, 1)))

        return [f"{_names(pattern)} -> {right_side(followed[pattern])}" for pattern in sorted(followed)]

    @cached_property
    def forecasts(self) -> pl.DataFrame:
        """A row for each value: `actual`, `forecast`, `in_sample` and `is_test`, and `ts` if it had a time.

        `forecast` was made before its value was seen. Within the training part it is that of the walk forward, and so
        null in the first half. `in_sample` is the paper's own figure, which mostly reads the value. The test part
        has none.
        """
        own = self._selection
        columns = {"actual": own.values, "forecast": own.paths(1)[:, 0], "in_sample": own.in_sample()}
        frame = pl.DataFrame(columns | {"is_test": np.arange(len(own.values)) >= own.training}, nan_to_null=True)
        return frame if self._times is None else frame.with_columns(ts=self._times)

    @cached_property
    def scores(self) -> pl.DataFrame:
        """The `mse`, `rmse` and `mape` of `in_sample`, and of `forecast` and `last_value` on the test part.

        The row of `forecast` has its Diebold-Mariano test too. A positive `dm_statistic` beats the last value.
        """
        test = dict(zip(("dm_statistic", "p_value"), self._selection.test(), strict=True))
        rows = [own | test if own["of"] == "forecast" else own for own in self._selection.scores()]
        schema = {"of": pl.String, "part": pl.String, "values": pl.Int64}
        return pl.DataFrame(rows, schema | dict.fromkeys(("mse", "rmse", "mape", *test), pl.Float64))

    def forecast(self, horizon: int = 1) -> pl.DataFrame:
        """The values after the last: each `step`'s `forecast`, within `lower` and `upper`.

        The bands come from the errors that it had at that step. Where those are too few, they grow as a random walk's.
        """
        centres, widths = self._selection.ahead(Option("", low=1, high=MAX_HORIZON).check("horizon", horizon, int))
        columns = {"forecast": centres, "lower": centres - widths, "upper": centres + widths}
        return pl.DataFrame({"step": np.arange(len(centres)) + 1} | columns, nan_to_null=True)

    def report(self, path: PathLike, horizon: int = 5) -> None:
        """Write one page, which needs no network: the series, its sets, both forms and the swarm's progress."""
        from stream_fts.fitting.page import fit_page  # plotly takes a moment to import.

        search, tables = self._selection.search, {"Errors": self.scores, "The next values": self.forecast(horizon)}
        tables |= {"Candidates": self.candidates, "Intervals": self.intervals}
        tables["Groups"] = pl.DataFrame({"group": self.groups})
        progress = search.progress if search else []
        write_file(path, lambda: [fit_page(self.verdict, self.settings, self.forecasts, tables, progress)], self._files)


def _names(labels: Iterable[int]) -> str:
    return ", ".join(f"A{label}" for label in labels)


def _from_numbers(given: Any, place: str = "value", first: int = 1) -> Series:
    """An error calls the first of them `place` number `first`."""
    try:
        values = np.array(given if hasattr(given, "__len__") else list(given), np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"a series is numbers, a frame or a path: {str(error)[:100]}") from None
    if values.ndim != 1 and values.shape[1:] != (1,):
        raise UsageError(f"a series has one column, and this has the shape {values.shape}")
    if len(gaps := np.flatnonzero(~(np.abs(values := values.ravel()) <= MAX_MAGNITUDE))):
        raise DataError(
            f"the series has {counted(len(gaps), 'gap')}, first at {place} {gaps[0] + first:,}, which is missing or "
            f"no number of at most {MAX_MAGNITUDE:g}: fill them, or leave them out"
        )
    return Series(values)


def _from_inputs(inputs: Sequence[Input], options: ReadOptions, bars: str | None, progress: Progress) -> Series:
    tables = InputTables(inputs, options, progress)
    if len(tables.sources) == 1 and not bars and (bare := _in_row_order(tables.sources[0], options)):
        if idle := [name for name in _FOR_TABLES if getattr(options, name)]:
            raise UsageError(f"--{idle[0].replace('_', '-')} is for a table with times, and these values have none")
        return bare
    try:
        tables.read_all()
    except DataError as error:
        hint = f". To fit the values in the order of their rows, say --time-column {NO_COLUMN}"
        raise DataError(f"{error}{hint * bool(re.search('--time-(column|format)', str(error)))}") from None
    for table in (entry.table for entry in tables):
        if gaps := [str(skipped) for skipped in table.skipped if skipped.reason in _GAPS]:
            progress.warn(f"{table.label} has gaps, across which the series is joined: {', '.join(gaps)}")
    ticks = pl.concat((to_frame(own.without_clocks()) for own in play(tables, progress.say)), how="diagonal")
    if len(symbols := ticks["symbol"].value_counts(sort=True)["symbol"]) > 1:
        raise UsageError(f"it holds {len(symbols):,} symbols: choose one with --symbol, such as {symbols[0]}")
    if ticks["volume"].sum():  # Only in a market's data can a zero stand for no trade.
        ticks = without_placeholders(ticks)
    ticks = ticks.select(pl.col("ts").dt.convert_time_zone(options.zone), "price")
    if bars:
        ticks = ticks.group_by(pl.col("ts").dt.truncate(bars)).last().sort("ts")
    return Series(ticks["price"].to_numpy(writable=True), ticks["ts"])


def _in_row_order(source: Source | pl.DataFrame, options: ReadOptions) -> Series | None:
    """A table of one column, with or without a name. With `--time-column none`, the chosen or the last of any table."""
    has_no_time, chosen = options.time_column == NO_COLUMN, options.price_column
    if isinstance(source, pl.DataFrame):
        return (
            _from_numbers(source[:, _column_of(source.columns, chosen)]) if has_no_time or source.width == 1 else None
        )
    try:
        data = to_utf8(source.load(), options.encoding)[0].rstrip()
    except DataError:
        return None  # The reader may know its format, or else will say why not.
    start = data[:4096].decode(errors="ignore")
    if not re.search(r"[;\t|{:]|\S +\S" + "|," * (options.decimal != ","), start.partition("\n")[2] or start):
        values = figures.parse_numbers(pl.Series(data.decode().splitlines(), dtype=pl.String), None, options.decimal)
        has_name = int(values[0] is None) if values.count() else None
        return None if has_name is None else _from_numbers(values[has_name:], f"{source.label}, line", 1 + has_name)
    if not has_no_time:
        return None
    grid = from_delimited(data, lambda names: False)
    values = figures.parse_numbers(grid.cells(_column_of(grid.names, chosen)), grid.separator, options.decimal)
    return _from_numbers(values, f"{source.label}, line", grid.frame[LINE][0])


def _column_of(names: list[str], chosen: str | None) -> int:
    if (column := column_called(names, chosen or str(len(names)))) is None:
        raise DataError(f"--price-column {chosen!r} is not there: its columns are {', '.join(names)[:2000]}")
    return column
