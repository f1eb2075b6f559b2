"""A whole backtest: a pipeline whose source is files, and whose sinks make the scores and the files asked for."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from stream_fts.backtest.frames import forecast_frame, mark_frame
from stream_fts.backtest.periods import Periods, load_periods_kernel
from stream_fts.backtest.report import Traces, render
from stream_fts.backtest.result import Result
from stream_fts.backtest.scoreboard import Rivals, Scoreboard, load_totals_kernel
from stream_fts.disk import atomic, check_targets, naming
from stream_fts.errors import DataError, UsageError
from stream_fts.hours import Hours
from stream_fts.jit import Floats
from stream_fts.models.common.stage import NO_PATHS
from stream_fts.models.explanations.forecast import too_good_warning
from stream_fts.options import BacktestOptions
from stream_fts.pipeline.batch import NO_ROWS, Batch, Output
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.pipeline import Pipeline, Sink
from stream_fts.pipeline.start import Start, load_kernels
from stream_fts.pipeline.threads import Workers, all_cores
from stream_fts.progress import Progress
from stream_fts.sources.files.inputs import Input, InputTables
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import play
from stream_fts.state import statefile
from stream_fts.ticks import matches

BATCH_TICKS = 90_000
"""Large enough to share among threads. Rivals and long horizons take smaller batches, to bound time and memory."""


@dataclass(frozen=True)
class Run:
    """A finished backtest. `outputs` is empty unless they were to be kept."""

    result: Result
    engine: Engine
    outputs: list[Output]
    sources: list[Path]
    rival_forecasts: dict[str, list[Floats]]
    periods: Periods
    warnings: list[str]
    report_symbols: tuple[str, ...]

    def page(self, traces: Traces | None = None) -> bytes:
        if traces is None:
            traces = Traces(self.engine.settings.ahead, self.report_symbols)
            for output in self.outputs:
                traces(output)
        files = [path.name for path in self.sources]
        return render(self.result, traces, self.engine, self.periods, files, self.warnings)


def backtest(
    inputs: list[Input],
    start: Start,
    reading: ReadOptions,
    options: BacktestOptions,
    *,
    rivals: Rivals,
    keep: bool,
    progress: Progress,
) -> Run:
    """Forecast the ticks in order, and score each forecast beside the last price."""
    paths = [given for given in inputs if isinstance(given, Path)]
    check_targets(options.files(), [*paths, *filter(None, [start.source])])
    hours = Hours.of(options.hours, reading.zone)
    threads, tables = options.workers or all_cores(), InputTables(inputs, reading, progress)
    batch_ticks = BATCH_TICKS // (max(1, options.horizon // 4) * (10 if rivals.models else 1))

    files: list[tuple[Path | None, str, Callable[[Output], pl.DataFrame]]] = [
        (options.output, "--output", lambda own: forecast_frame(own.ticks, own.messages(), start.settings.model)),
        (options.marks_output, "--marks-output", lambda own: mark_frame(own.marks)),
    ]

    def attempt() -> Run:
        with ExitStack() as opened:
            outputs = [opened.enter_context(file_sink(path, flag, frame_of)) for path, flag, frame_of in files if path]
            page, state = (path and opened.enter_context(atomic(path)) for path in (options.report, options.save_state))
            # Rivals can take minutes over one file, and a bad file must not wait for that.
            if threads > 1 and not rivals.models:
                tables.prefetch()
            workers = Workers(opened.enter_context(ThreadPoolExecutor(threads)), threads) if threads > 1 else None
            engine, traces = start.engine(horizon=options.horizon), Traces(start.settings.ahead, options.report_symbol)
            kept, warnings = list[Output](), list[str]()
            periods = Periods(reading.zone, hours, with_marks=bool(start.marking))
            outputs += [scoreboard := Scoreboard(engine, rivals, workers, periods, keep=keep)]
            outputs += [traces] * bool(page) + [keeping(kept)] * keep
            _read_while_kernels_load(tables, start, progress)

            with progress_bar(tables, progress) as bar:
                pipeline = Pipeline(
                    engine, [*outputs, bar], on_too_many_symbols="raise", warn=warnings.append, workers=workers
                )
                pipeline.run(map(Batch.of, play(tables, progress.say, batch_ticks)))

            if scoreboard.no_trades:
                progress.say(f"{scoreboard.no_trades:,} placeholder prices, such as zero, were passed over as no trade")
            periods.hours = hours or tables.hours
            result = scoreboard.result()
            warnings += _doubts(result, options.report_symbol, was_warm=scoreboard.was_warm)
            for warning in warnings:
                progress.warn(warning)
            warnings += tables.doubts
            run = Run(result, engine, kept, paths, scoreboard.rival_forecasts, periods, warnings, options.report_symbol)
            if page and options.report:
                with naming(options.report):
                    page.write(run.page(traces))
            if state:
                state.writelines(statefile.encode(engine.snapshots()))
        return run

    with tables:
        try:
            return attempt()
        except DataError:
            # Until all files are read, any fault may come of playing them in the wrong order.
            if not tables.was_out_of_order():
                raise
        return attempt()


def _doubts(result: Result, report_symbols: tuple[str, ...], *, was_warm: bool) -> Iterator[str]:
    if not was_warm:
        yield (
            f"no symbol got warm, so every forecast is the last price: one needs over {result.settings['warmup']} "
            "ticks, and a few moves among them"
        )
    for feature in result.features or ():
        if feature.too_good_on:
            yield too_good_warning(feature.name, feature.too_good_on)
    for glob in report_symbols:
        if not any(matches(score.symbol, (glob,)) for score in result.scores):
            yield f"no symbol matches {glob!r}, which the report was to keep whole"


def _read_while_kernels_load(tables: InputTables, start: Start, progress: Progress) -> None:
    """Loading takes most of a second, or on a first run much longer. A bad file is refused meanwhile."""

    def load() -> None:
        progress.watch_compiler()
        load_kernels(start.settings, start.marking, load_totals_kernel, load_periods_kernel)

    loading = threading.Thread(target=load, daemon=True)
    loading.start()
    tables.check()
    while loading.is_alive():
        loading.join(0.05)
        tables.check()


SUFFIXES = (".csv", ".jsonl", ".parquet")


def keeping(kept: list[Output]) -> Sink:
    """Keep what the frames and the report of a `Backtest` need, in as little memory as may be."""

    def keep(output: Output) -> None:
        if output.marks:
            output.marks.columns()
        kept.append(output._replace(slots=NO_ROWS, paths=NO_PATHS, errors=np.ascontiguousarray(output.errors[:, :1])))

    return keep


@contextmanager
def progress_bar(tables: InputTables, progress: Progress) -> Iterator[Sink]:
    """It appears once all files are read, and the total is known."""
    unshown, advance = 0, None

    def count(output: Output) -> None:
        nonlocal unshown, advance
        unshown += len(output.ticks)
        if tables.total is not None:
            advance = advance or bar.enter_context(progress.counting("forecasting", tables.total))
            advance(unshown)
            unshown = 0

    with ExitStack() as bar:
        yield count


@contextmanager
def file_sink(path: Path, flag: str, frame_of: Callable[[Output], pl.DataFrame]) -> Iterator[Sink]:
    """A sink that adds rows to the file, in the format that its name asks for."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise UsageError(f"{flag} ends in one of {', '.join(SUFFIXES)}, not {path.name!r}")
    with atomic(path) as file, tempfile.TemporaryDirectory(prefix="stream-fts-", ignore_cleanup_errors=True) as scratch:
        parts: list[Path] = []

        @naming(path)
        def write(output: Output) -> None:
            frame = frame_of(output)
            parts.append(Path(scratch, f"{len(parts)}.arrow"))
            if suffix == ".parquet":
                frame.write_ipc(parts[-1], compression="lz4")
            elif suffix == ".csv":
                frame.with_columns(_NO_FORMULA, ts=_ISO_TIME).write_csv(file, include_header=len(parts) == 1)
            else:
                frame.with_columns(ts=_ISO_TIME).write_ndjson(file)

        yield write
        if suffix == ".parquet":
            pl.scan_ipc(parts).sink_parquet(file)


# A leading apostrophe keeps a formula from running. The reader takes it off again.
_NO_FORMULA = pl.col("symbol").str.replace(r"^(\s*[-=+@'])", "'${1}")


_ISO_TIME = (
    pl.col("ts")
    .dt.replace_time_zone(None)
    .dt.to_string("%Y-%m-%dT%H:%M:%S%.6fZ")
    .str.replace(".000000", "", literal=True)
)
