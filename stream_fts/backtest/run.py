"""A whole backtest: files in; scores, and the files asked for, out."""

import threading
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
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
from stream_fts.files.options import ReadOptions
from stream_fts.files.playlist import Input, Playlist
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
    with ExitStack() as opened:
        write = outputs.forecasts and opened.enter_context(writer(outputs.forecasts, "--output"))
        write_marks = outputs.marks and opened.enter_context(writer(outputs.marks, "--marks-output"))
        page, state = (path and opened.enter_context(atomic(path)) for path in (outputs.report, outputs.state))
        engine, traces, batches = start.engine(), Traces(), []
        contest = Contest(engine, rivals, horizon, workers or all_cores())
        playlist = _read_while_kernels_load(inputs, reading, start, progress)
        with progress.counting("forecasting", playlist.total) as advance:
            for forecasts in contest.run(playlist):
                if write:
                    write(forecast_frame(forecasts.ticks, forecasts.records, start.settings.model))
                if write_marks and forecasts.marks:
                    write_marks(mark_frame(forecasts.marks.ticks, forecasts.marks.records))
                if page:
                    traces.follow(forecasts)
                if keep:
                    batches.append(replace(forecasts, paths=NO_PATHS, stood=NO_MARKS))
                advance(len(forecasts.ticks))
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


def _read_while_kernels_load(inputs: list[Input], reading: ReadOptions, start: Start, progress: Progress) -> Playlist:
    """Each takes most of a second."""

    def load() -> None:
        progress.watch_compiler()
        load_kernels(start.settings, start.marking)

    loading = threading.Thread(target=load, daemon=True)
    loading.start()
    playlist = Playlist(inputs, reading, progress.say)
    loading.join()
    return playlist
