"""The simpler sinks of a backtest. `scoreboard.Scoreboard` and `trace.Traces` are two more."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from stream_fts.backtest.frames import forecast_frame, mark_frame
from stream_fts.disk import atomic, naming
from stream_fts.errors import UsageError
from stream_fts.models.common.stage import NO_PATHS
from stream_fts.pipeline.output import NO_ROWS, Output
from stream_fts.pipeline.pipeline import Sink
from stream_fts.progress import Progress
from stream_fts.sources.files.inputs import InputTables

SUFFIXES = (".csv", ".jsonl", ".parquet")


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


@contextmanager
def frame_writer(path: Path, flag: str) -> Iterator[Callable[[pl.DataFrame], None]]:
    """A function that adds rows to the file, in the format that its name asks for."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise UsageError(f"{flag} ends in one of {', '.join(SUFFIXES)}, not {path.name!r}")
    with atomic(path) as file, tempfile.TemporaryDirectory(prefix="stream-fts-", ignore_cleanup_errors=True) as scratch:
        parts: list[Path] = []

        @naming(path)
        def write(frame: pl.DataFrame) -> None:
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
