"""Ticks as a frame, from files or from the simulator, and what the other functions take as input."""

import os
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, Protocol, TypeAlias

import polars as pl

from stream_fts.api.common import PathLike, python_errors, refuse_a_stuck_fork
from stream_fts.errors import UsageError
from stream_fts.options import InputOptions, Option, feature_names, refuse_unknown
from stream_fts.progress import PRINTED, SILENT, Progress
from stream_fts.sources.files.frames import to_frame, to_polars, without_placeholders
from stream_fts.sources.files.inputs import Input
from stream_fts.sources.files.locate import expand
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist
from stream_fts.sources.simulator import simulate, with_far_months
from stream_fts.times import SECOND

OPENING = 1_736_124_300 * SECOND
"""08:45 in Taipei on Monday, 6 January 2025."""
TICKS_A_SECOND = 6.0
"""So that 100,000 ticks last about as long as a day session."""
BATCH_TICKS, MAX_TICKS = 10_000, 100_000_000


class PandasFrame(Protocol):
    """Stands for pandas' DataFrame, which need not be installed."""

    def reset_index(self) -> Any: ...


Data: TypeAlias = PathLike | Iterable[PathLike] | pl.DataFrame | pl.LazyFrame | PandasFrame


@python_errors()
def read_ticks(
    data: Data,
    *,
    quotes: bool = True,
    feature: str | Iterable[str] | None = None,
    progress: bool | Progress = False,
    **options: Any,
) -> pl.DataFrame:
    """Read files, folders, globs or a frame as the commands do, and return the ticks in the order of play.

    The columns are symbol, ts (in UTC), price and volume (0 if unknown), and bid, ask, bid_size and ask_size if
    there are any, and then each `feature`. A row with a null price is a quote; `quotes=False` leaves those out.
    `progress=True` prints how each file was understood. The other keywords are the command line's input options.

    >>> from pathlib import Path
    >>> _ = Path("day.csv").write_text("time,code,close\\n2025-01-06 09:00,2330,1100\\n2025-01-06 09:01,2317,185\\n")
    >>> read_ticks("day.csv", symbol="233*").select("symbol", pl.col("ts").dt.hour(), "price").rows()
    [('2330', 1, 1100.0)]
    """
    refuse_a_stuck_fork()
    refuse_unknown(options, InputOptions)
    reading = ReadOptions(**vars(InputOptions.of(options)), quotes=quotes, features=feature_names(feature))
    return without_placeholders(Playlist(inputs_of(data), reading, progress_of(progress)).frame())


def inputs_of(data: Data) -> list[Input]:
    if isinstance(data, pl.DataFrame | pl.LazyFrame) or hasattr(data, "reset_index"):
        return [to_polars(data)]
    paths = list(data) if isinstance(data, Iterable) and not isinstance(data, str | Mapping) else [data]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise UsageError(f"expected paths, or a polars or pandas frame, not {type(data).__name__} {str(data)[:60]}")
    return [*expand(list(map(str, paths)))]


def progress_of(progress: bool | Progress) -> Progress:
    return progress if isinstance(progress, Progress) else PRINTED if progress else SILENT


def simulate_ticks(ticks: int = 100_000, *, seed: int = 0) -> pl.DataFrame:
    """Return so many trades of the market that `stream-fts demo` shows, in a frame like that of `read_ticks`.

    Six busy symbols bounce between a bid and an ask, in calm and wild spells. Three thin far months, whose names end
    in a year and a month, follow two of them. They begin at 08:45 in Taipei, at six trades a second in all.

    >>> simulate_ticks(5).columns
    ['symbol', 'ts', 'price', 'volume']
    >>> simulate_ticks(1000, seed=1).equals(simulate_ticks(20_000, seed=1).head(1000))
    True
    """
    ticks, seed = (
        Option("", low=1, high=MAX_TICKS).check("ticks", ticks, int),
        Option("", low=0).check("seed", seed, int),
    )
    refuse_a_stuck_fork()
    batches = with_far_months(simulate(OPENING, TICKS_A_SECOND, seed=seed, size=BATCH_TICKS), seed)
    enough = islice(batches, -(-ticks // BATCH_TICKS))
    return without_placeholders(pl.concat(map(to_frame, enough)).head(ticks))
