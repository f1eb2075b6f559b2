"""Many files as one series: in time order, with overlap played once, and few of them in memory."""

from collections.abc import Callable, Iterator, Sequence
from typing import IO

import numpy as np
import polars as pl

from stream_fts.errors import DataError
from stream_fts.jit import Floats
from stream_fts.marks.settings import Marking
from stream_fts.progress import Progress
from stream_fts.sources.files.frames import to_frame
from stream_fts.sources.files.inputs import Entry, Input, InputTables
from stream_fts.sources.files.merge import END, Merge
from stream_fts.sources.files.options import FEATURE_PREFIX, ReadOptions
from stream_fts.sources.pace import Clocks
from stream_fts.ticks import QUOTE_FIELDS, Ticks, is_clock
from stream_fts.times import to_datetime

_REMEDY = "play only one of them, or give each its own --name or symbol column"


class Playlist:
    """The ticks of many files, in batches.

    Every file is read up front, so that a bad one stops the run before anything is played.
    """

    def __init__(
        self, inputs: Sequence[Input], options: ReadOptions, progress: Progress, stdin: IO[bytes] | None = None
    ) -> None:
        self._tables, self._say = InputTables(inputs, options, progress, stdin, with_ends=options.quotes), progress.say
        self.total, self.hours = self._tables.read_all(), self._tables.hours

    def __iter__(self) -> Iterator[Ticks]:
        return play(self._tables, self._say)

    def frame(self) -> pl.DataFrame:
        """All the trades and quotes at once."""
        return pl.concat((to_frame(ticks.without_clocks()) for ticks in self), how="diagonal")

    def clocks(self, marking: Marking | None) -> Clocks | None:
        """The source of clock messages for a paced replay. A log that has clocks of its own gets no others."""
        return Clocks(marking, self._tables.ends) if marking and not any(map(is_clock, self._tables.ends)) else None


def play(tables: InputTables, say: Callable[[str], None], size: int | None = None) -> Iterator[Ticks]:
    """Batches of at most `size`. Notes wait until the order is sure."""
    waiting, notes = Merge(), list[str]()
    for entry in tables:
        table = entry.table
        yield from _batches(waiting.take_before(entry.start, table.day), size)
        if (
            ticks := _fresh(entry, tables.ticks_of(entry), waiting.of_symbols(table.symbols, entry.start), notes)
        ).height:
            waiting.add(ticks, table.symbols, table.day)
        while notes and tables.total is not None:
            say(notes.pop(0))
    for note in notes:
        say(note)
    yield from _batches(waiting.take_before(END), size)


def _fresh(entry: Entry, ticks: pl.DataFrame, earlier: list[pl.DataFrame], notes: list[str]) -> pl.DataFrame:
    if not earlier:
        return ticks
    table, how = entry.table, entry.table.understanding
    try:
        repeats = _repeats(pl.concat(earlier, how="diagonal"), ticks, bars=how.bars, unnamed=how.unnamed)
    except DataError as error:
        raise DataError(f"{table.label}: {error}") from None
    if repeats.is_empty():
        return ticks
    notes.append(f"{table.label}: {len(repeats):,} ticks are also in an earlier file, and are played once")
    return ticks.with_row_index().filter(~pl.col("index").is_in(repeats.implode())).drop("index")


def _batches(frames: Iterator[pl.DataFrame], size: int | None) -> Iterator[Ticks]:
    return (_as_ticks(part) for frame in frames for part in frame.iter_slices(size or frame.height))


def _as_ticks(frame: pl.DataFrame) -> Ticks:
    names = frame["symbol"].unique(maintain_order=True)
    known = names.to_physical().to_numpy()
    code_of = np.zeros(known.max() + 1, np.int64)
    code_of[known] = np.arange(len(known))
    ts, price, volume = (frame[name].to_numpy(writable=True) for name in ("ts", "price", "volume"))
    codes = code_of[frame["symbol"].to_physical().to_numpy()]
    features = {
        own.name.removeprefix(FEATURE_PREFIX): own.to_numpy() for own in frame if own.name.startswith(FEATURE_PREFIX)
    }
    return Ticks(names.to_list(), codes, ts, price, volume, _quotes(frame), features or None)


def _quotes(frame: pl.DataFrame) -> Floats | None:
    if not set(QUOTE_FIELDS) & set(frame.columns):
        return None
    unknown = np.full(frame.height, np.nan)
    return np.column_stack([frame[name].to_numpy() if name in frame else unknown for name in QUOTE_FIELDS])


def _repeats(held: pl.DataFrame, new: pl.DataFrame, *, bars: bool, unnamed: bool) -> pl.Series:
    """The rows of `new` that `held` has too. Equal trades are separate, so one repeats only as often as it is held.

    `bars` have one row a time. `unnamed` series took their symbol from a file's name, and may not be one series.
    """
    earlier, later = held["price"].is_nan(), new["price"].is_nan()
    if not earlier.any() and not later.any():
        return _repeated_trades(held, new, bars=bars, unnamed=unnamed)
    spans = held.filter(earlier).group_by("symbol").agg(start=pl.col("ts").min(), end=pl.col("ts").max())
    quotes = new.with_row_index().filter(later).join(spans, on="symbol").filter(pl.col("ts").is_between("start", "end"))
    if earlier.all() or later.all():
        return quotes["index"]
    trades = _repeated_trades(held.filter(~earlier), new.filter(~later), bars=bars, unnamed=unnamed)
    return pl.concat([(~later).arg_true().gather(trades), quotes["index"]])


def _repeated_trades(held: pl.DataFrame, new: pl.DataFrame, *, bars: bool, unnamed: bool) -> pl.Series:
    key = ["symbol", "ts", "price", "nth"]
    nth = pl.int_range(pl.len()).over(key[:-1]).alias("nth")
    ends = held.group_by("symbol").agg(end=pl.col("ts").max())
    new = new[: int(new["turn"].search_sorted(held["turn"].sort()[-1], side="right"))]
    again = new.with_row_index().join(ends, on="symbol", maintain_order="left").filter(pl.col("ts") <= pl.col("end"))
    starts = again.group_by("symbol").agg(start=pl.col("ts").min())
    old = held.join(starts, on="symbol", maintain_order="left").filter(pl.col("ts") >= pl.col("start"))
    if not bars:
        # Files that meet in one instant, with other trades in it, are one series cut in two within a second.
        meeting = ends.join(starts, on="symbol").filter(start=pl.col("end"))
        for name, ticks_of_file in (("before", old), ("after", again)):
            meeting = meeting.join(ticks_of_file.group_by("symbol").agg(pl.col("price").alias(name)), on="symbol")
        cut = meeting.filter(pl.col("before") != pl.col("after"))
        again = again.join(cut, on="symbol", how="anti", maintain_order="left")
    old, again = old.with_columns(nth), again.with_columns(nth)
    fresh = again.join(old, on=key, how="anti")
    clash = fresh.join(old.join(again, on=key, how="anti"), on=["symbol", "ts"], how="semi")
    if clash.height:
        symbol, ts = clash.sort("index")["symbol", "ts"].row(0)
        when = f"{to_datetime(ts):%Y-%m-%d %H:%M:%S} UTC"
        raise DataError(f"it gives other prices for {symbol} at {when} than an earlier file: {_REMEDY}")
    if unnamed and 0 < fresh.height == again.height:
        raise DataError(f"it and an earlier file are both named {again['symbol'][0]} and hold other ticks: {_REMEDY}")
    return again.join(old, on=key, how="semi")["index"]
