"""Many files as one series: in time order, with overlap played once, and few of them in memory."""

from collections.abc import Callable, Iterator, Sequence
from typing import IO

import numpy as np
import polars as pl

from stream_fts.errors import DataError
from stream_fts.jit import Floats
from stream_fts.marks.settings import Marking
from stream_fts.sources.clocks import Clocks
from stream_fts.sources.files import overlap
from stream_fts.sources.files.inputs import Entry, Input, InputTables
from stream_fts.sources.files.merge import END, Merge
from stream_fts.sources.files.options import FEATURE_PREFIX, ReadOptions
from stream_fts.ticks import QUOTE_FIELDS, Ticks, is_clock


class Playlist:
    """The ticks of many files, in batches.

    Every file is read up front, so that a bad one stops the run before anything is played.
    """

    def __init__(
        self, inputs: Sequence[Input], options: ReadOptions, say: Callable[[str], None], stdin: IO[bytes] | None = None
    ) -> None:
        self._tables, self._say = InputTables(inputs, options, say, stdin, with_ends=options.quotes), say
        self.total, self.hours = self._tables.read_all(), self._tables.hours

    def __iter__(self) -> Iterator[Ticks]:
        return play(self._tables, self._say)

    def clocks(self, marking: Marking | None) -> Clocks | None:
        """For a replay at a pace. A log that has clocks of its own gets no others."""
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
    table = entry.table
    try:
        repeats = overlap.repeats(pl.concat(earlier, how="diagonal"), ticks, bars=table.bars, unnamed=table.unnamed)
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
