"""The simpler sinks of a backtest. `scoreboard.Scoreboard` and `trace.Traces` are two more."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from stream_fts.backtest.file_writer import frame_writer
from stream_fts.backtest.frames import forecast_frame, mark_frame
from stream_fts.models.common.stage import NO_PATHS
from stream_fts.pipeline.output import NO_ROWS, Output
from stream_fts.pipeline.pipeline import Sink
from stream_fts.progress import Progress
from stream_fts.sources.files.inputs import InputTables


@contextmanager
def forecasts_file(path: Path, model: str) -> Iterator[Sink]:
    """`--output`."""
    with frame_writer(path, "--output") as write:
        yield lambda output: write(forecast_frame(output.ticks, output.messages(), model))


@contextmanager
def marks_file(path: Path) -> Iterator[Sink]:
    """`--marks-output`."""
    with frame_writer(path, "--marks-output") as write:
        yield lambda output: write(mark_frame(*output.marks.columns())) if output.marks else None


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
