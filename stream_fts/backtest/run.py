"""A whole backtest: files in; scores, and the files asked for, out."""

import threading
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stream_fts.backtest import report
from stream_fts.backtest.contest import Contest, all_cores
from stream_fts.backtest.output import forecast_frame, mark_frame, writer
from stream_fts.backtest.result import Result
from stream_fts.backtest.trace import Traces
from stream_fts.disk import atomic, check_targets
from stream_fts.engine import statefile
from stream_fts.engine.batch import Forecasts
from stream_fts.engine.engine import Engine
from stream_fts.engine.scores import NO_MARKS
from stream_fts.engine.warmup import load_kernels
from stream_fts.errors import DataError
from stream_fts.files.options import ReadOptions
from stream_fts.files.playlist import play
from stream_fts.files.survey import Input, Survey
from stream_fts.progress import Progress
from stream_fts.runner.bank import NO_PATHS
from stream_fts.start import Start


@dataclass(frozen=True)
class Outputs:
    """The files to write. Each appears only if the whole run succeeds."""

    forecasts: Path | None = None
    report: Path | None = None
    state: Path | None = None
    marks: Path | None = None


@dataclass(frozen=True)
class Run:
    """A finished backtest. `batches` is empty unless they were to be kept."""

    result: Result
    engine: Engine
    batches: list[Forecasts]
    sources: list[Path]
    zone: str

    def page(self, traces: Traces | None = None) -> bytes:
        if traces is None:
            traces = Traces(report.charted(self.result, self.engine))
            for forecasts in self.batches:
                traces.follow(forecasts)
        return report.render(self.result, traces, self.engine, [path.name for path in self.sources], self.zone)


def backtest(
    inputs: list[Input],
    start: Start,
    reading: ReadOptions,
    outputs: Outputs,
    *,
    rivals: Mapping[str, Any],
    horizon: int,
    workers: int | None,
    keep: bool,
    progress: Progress,
) -> Run:
    """Forecast the ticks in order, and score each forecast beside the last price."""
    paths = [own for own in inputs if isinstance(own, Path)]
    check_targets(list(filter(None, vars(outputs).values())), [*paths, *filter(None, [start.source])])
    threads, survey = workers or all_cores(), Survey(inputs, reading, progress.say)

    def attempt() -> Run:
        with ExitStack() as opened:
            write = outputs.forecasts and opened.enter_context(writer(outputs.forecasts, "--output"))
            write_marks = outputs.marks and opened.enter_context(writer(outputs.marks, "--marks-output"))
            page, state = (path and opened.enter_context(atomic(path)) for path in (outputs.report, outputs.state))
            # Rivals can take minutes over one file, and a bad file must not wait for that.
            if threads > 1 and not rivals:
                survey.hasten()
            engine, traces, batches = start.engine(), Traces(), []
            contest = Contest(engine, rivals, horizon, threads)
            _read_while_kernels_load(survey, start, progress)
            made = opened.enter_context(closing(contest.run(play(survey, progress.say, contest.chunk))))
            for forecasts in opened.enter_context(closing(_counted(made, survey, progress))):
                if write:
                    write(forecast_frame(forecasts.ticks, forecasts.records, start.settings.model))
                if write_marks and forecasts.marks:
                    write_marks(mark_frame(forecasts.marks.ticks, forecasts.marks.records))
                if page:
                    traces.follow(forecasts)
                if keep:
                    if forecasts.marks:
                        forecasts.marks.gather()
                    batches.append(forecasts._replace(paths=NO_PATHS, stood=NO_MARKS))
            if contest.no_trades:
                progress.say(f"{contest.no_trades:,} prices of zero were passed over as no trade")
            if contest.warning:
                progress.warn(contest.warning)
            run = Run(contest.result(), engine, batches, paths, reading.zone)
            if page:
                page.write(run.page(traces))
            if state:
                state.writelines(statefile.encode(engine.snapshots()))
        return run

    with survey:
        try:
            return attempt()
        except DataError:
            # Until all files are read, any fault may come of playing them in the wrong order.
            if not survey.was_misplayed():
                raise
        return attempt()


def _read_while_kernels_load(survey: Survey, start: Start, progress: Progress) -> None:
    """Loading takes most of a second, or on a first run much longer. A bad file is refused meanwhile."""

    def load() -> None:
        progress.watch_compiler()
        load_kernels(start.settings, start.marking)

    loading = threading.Thread(target=load, daemon=True)
    loading.start()
    survey.check()
    while loading.is_alive():
        loading.join(0.05)
        survey.check()


def _counted(batches: Iterator[Forecasts], survey: Survey, progress: Progress) -> Generator[Forecasts, None, None]:
    """Progress is shown from when the total is known."""
    done = 0
    for forecasts in batches:
        yield forecasts
        done += len(forecasts.ticks)
        if survey.total is not None:
            break
    with progress.counting("forecasting", survey.settle()) as advance:
        advance(done)
        for forecasts in batches:
            yield forecasts
            advance(len(forecasts.ticks))
