"""A whole backtest: files in; scores, and the files asked for, out."""

import threading
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from stream_fts.backtest import report, trace
from stream_fts.backtest.contest import Contest, all_cores
from stream_fts.backtest.output import forecast_frame, mark_frame, writer
from stream_fts.backtest.result import Result
from stream_fts.disk import atomic, check_targets
from stream_fts.engine import statefile
from stream_fts.engine.warmup import load_kernels
from stream_fts.files.locate import expand
from stream_fts.files.options import ReadOptions
from stream_fts.files.playlist import Playlist
from stream_fts.progress import SILENT, Progress
from stream_fts.start import Start


@dataclass(frozen=True)
class Outputs:
    """The files to write. Each appears only if the whole run succeeds."""

    forecasts: Path | None = None
    report: Path | None = None
    state: Path | None = None
    marks: Path | None = None


def backtest(
    files: list[str],
    start: Start,
    reading: ReadOptions,
    outputs: Outputs,
    *,
    rivals: Iterable[str] = (),
    horizon: int = 1,
    workers: int | None = None,
    progress: Progress = SILENT,
) -> Result:
    """Forecast the files' ticks in order, and score each forecast beside the last price."""
    paths = expand(files)
    check_targets(list(filter(None, vars(outputs).values())), [*paths, *filter(None, [start.source])])
    with ExitStack() as opened:
        write = outputs.forecasts and opened.enter_context(writer(outputs.forecasts, "--output"))
        write_marks = outputs.marks and opened.enter_context(writer(outputs.marks, "--marks-output"))
        page, state = (path and opened.enter_context(atomic(path)) for path in (outputs.report, outputs.state))
        playlist = _read_while_kernels_load(paths, reading, start, progress)
        engine = start.engine()
        contest = Contest(engine, rivals, horizon, workers or all_cores())
        traces: dict[str, trace.Trace] = {}
        with progress.counting("forecasting", playlist.total) as advance:
            for forecasts in contest.run(playlist):
                if write:
                    write(forecast_frame(forecasts.ticks, forecasts.records, start.settings.model))
                if write_marks and forecasts.marks:
                    write_marks(mark_frame(forecasts.marks.ticks, forecasts.marks.records))
                if page:
                    trace.follow(traces, forecasts)
                advance(len(forecasts.ticks))
        if contest.no_trades:
            progress.say(f"{contest.no_trades:,} prices of zero were passed over as no trade")
        if contest.warning:
            progress.say(f"warning: {contest.warning}")
        result = contest.result()
        if page:
            page.write(report.render(result, traces, engine, [path.name for path in paths]))
        if state:
            state.writelines(statefile.encode(engine.snapshots()))
    return result


def _read_while_kernels_load(paths: list[Path], reading: ReadOptions, start: Start, progress: Progress) -> Playlist:
    """Each takes most of a second."""

    def load() -> None:
        progress.watch_compiler()
        load_kernels(start.settings, start.marking)

    loading = threading.Thread(target=load, daemon=True)
    loading.start()
    playlist = Playlist(paths, reading, progress.say)
    loading.join()
    return playlist
