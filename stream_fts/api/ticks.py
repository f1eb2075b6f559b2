"""`read_ticks`, and what both it and `run_backtest` take as input."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Protocol, TypeAlias, Unpack

import polars as pl

from stream_fts.api.options import PathLike, Reading, among, our_errors, refuse_unknown, several, whole
from stream_fts.errors import UsageError
from stream_fts.files import frames
from stream_fts.files.locate import expand
from stream_fts.files.options import ReadOptions
from stream_fts.files.playlist import Playlist
from stream_fts.files.survey import Input
from stream_fts.progress import PRINTED, SILENT, Progress


class PandasFrame(Protocol):
    """Stands for pandas' DataFrame, which need not be installed."""

    def reset_index(self) -> Any: ...


Data: TypeAlias = PathLike | Iterable[PathLike] | pl.DataFrame | pl.LazyFrame | PandasFrame


def read_ticks(
    data: Data, *, quotes: bool = True, progress: bool | Progress = False, **options: Unpack[Reading]
) -> pl.DataFrame:
    """Read files, folders, globs or a frame as the commands do, and return the ticks in the order of play.

    The columns are symbol, ts (in UTC), price and volume (0 if unknown), and bid, ask, bid_size and ask_size if
    there are any. A row with a null price is a quote; `quotes=False` leaves those out. `progress=True` prints how
    each file was understood. The other keywords are the command line's input options.

    >>> from pathlib import Path
    >>> _ = Path("day.csv").write_text("time,code,close\\n2025-01-06 09:00,2330,1100\\n2025-01-06 09:01,2317,185\\n")
    >>> read_ticks("day.csv", symbol="233*").select("symbol", pl.col("ts").dt.hour(), "price").rows()
    [('2330', 1, 1100.0)]
    """
    refuse_unknown(options, Reading.__annotations__)
    with our_errors():
        playlist = Playlist(inputs_of(data), reading_of(options, quotes=quotes), progress_of(progress).say)
        return pl.concat(map(frames.to_frame, playlist), how="diagonal")


def inputs_of(data: Data) -> list[Input]:
    if isinstance(data, pl.DataFrame | pl.LazyFrame) or hasattr(data, "reset_index"):
        return [frames.to_polars(data)]
    paths = list(data) if isinstance(data, Iterable) and not isinstance(data, str | Mapping) else [data]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise UsageError(f"expected paths, or a polars or pandas frame, not {type(data).__name__} {str(data)[:60]}")
    return [*expand(list(map(str, paths)))]


def reading_of(options: Mapping[str, Any], *, quotes: bool) -> ReadOptions:
    given = among(options, Reading.__annotations__)
    symbols = several("symbol", given.pop("symbol", None))
    given |= {name: str(value) for name, value in given.items() if name not in ("spreads", "max_unpacked_mb")}
    whole("max_unpacked_mb", given.get("max_unpacked_mb", 1), 1)
    return ReadOptions(symbols=symbols, quotes=quotes, **given)


def progress_of(progress: bool | Progress) -> Progress:
    return progress if isinstance(progress, Progress) else PRINTED if progress else SILENT
