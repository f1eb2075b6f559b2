"""Many files as one series: in time order, with overlap played once, and few of them in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np
import polars as pl

from stream_fts.errors import DataError, UsageError
from stream_fts.files import overlap
from stream_fts.files.locate import Source, sources_of
from stream_fts.files.options import NoTicksError, ReadOptions
from stream_fts.files.read import Table, read_table
from stream_fts.files.shelf import Shelf
from stream_fts.jit import Floats
from stream_fts.ticks import QUOTE_FIELDS, Ticks

Input: TypeAlias = Path | pl.DataFrame
KEPT_TICKS = 2_500_000
"""The most ticks held back to be merged by time with other symbols' files."""


@dataclass
class _Entry:
    source: Source | pl.DataFrame
    start: int
    end: int
    symbols: frozenset[str]
    table: Table
    """Without its ticks, which `fetch` gives if they could be kept."""
    fetch: Callable[[], pl.DataFrame] | None


class Playlist:
    """The ticks of many files, in batches.

    Every file is read once up front, so that a bad one stops the run before anything is played.
    """

    def __init__(
        self, inputs: Sequence[Input], options: ReadOptions, say: Callable[[str], None], stdin: IO[bytes] | None = None
    ) -> None:
        self._options, self._say = options, say
        self._entries: list[_Entry] = []
        self._shelf, self.total = Shelf(), 0
        """The number of trades, overlap included."""
        sources: list[Source | pl.DataFrame] = []
        for own in inputs:
            sources += sources_of(own, options.max_unpacked_mb, stdin) if isinstance(own, Path) else [own]
        readable = False
        for source in sources:
            try:
                self._survey(source)
                readable = True
            except NoTicksError as error:
                if len(sources) == 1:
                    raise
                say(f"skipped {error}")
        if not readable:
            raise DataError(f"none of the {len(sources)} files holds ticks")
        if not self._entries:
            globs = " or ".join(options.symbols)
            raise UsageError(f"no symbol matches --symbol {globs}: it takes a whole name or a glob, such as 'TX2*'")
        self._entries.sort(key=lambda entry: (entry.start, entry.end))

    def _survey(self, source: Source | pl.DataFrame) -> None:
        read = read_table(source, self._options)
        self._say(read.summary)
        if read.ticks.height:
            self.total += int(read.ticks["price"].is_not_nan().sum())
            # Files are put in order by their trades, so that reading quotes changes no forecast.
            traded = read.ticks["turn"].filter(read.ticks["price"].is_not_nan())
            turns = traded if len(traded) else read.ticks["turn"]
            kept = replace(read, ticks=pl.DataFrame()), self._shelf.put(read.ticks)
            self._entries.append(_Entry(source, turns[0], turns[-1], read.symbols, *kept))

    def __iter__(self) -> Iterator[Ticks]:
        """Play the files, once. `held` are the ticks read that are not yet due."""
        held: list[tuple[_Entry, pl.DataFrame]] = []
        for number, entry in enumerate(self._entries):
            cuts = [int(ticks["turn"].search_sorted(entry.start, side="left")) for _, ticks in held]
            if self._is_too_much(held, cuts, self._entries[number:]):
                self._say(f"{len(held)} files of the same period are played before the rest, to save memory")
                cuts = [ticks.height for _, ticks in held]
            if any(cuts):
                yield _merged([ticks[:cut] for (_, ticks), cut in zip(held, cuts, strict=True)])
            held = [(own, ticks[cut:]) for (own, ticks), cut in zip(held, cuts, strict=True) if cut < ticks.height]
            if (ticks := self._fresh(entry, [own for earlier, own in held if earlier.symbols & entry.symbols])).height:
                held.append((entry, ticks))
        if held:
            yield _merged([ticks for _, ticks in held])

    @staticmethod
    def _is_too_much(held: list[tuple[_Entry, pl.DataFrame]], cuts: list[int], later: list[_Entry]) -> bool:
        """Held ticks can go early if no symbol's own order would suffer, which is all that forecasts need."""
        if sum(ticks.height for _, ticks in held) - sum(cuts) <= KEPT_TICKS:
            return False
        return not any(own.symbols & other.symbols and other.start <= own.end for own, _ in held for other in later)

    def _fresh(self, entry: _Entry, earlier: list[pl.DataFrame]) -> pl.DataFrame:
        fetch, entry.fetch = entry.fetch, None
        read = replace(entry.table, ticks=fetch()) if fetch else read_table(entry.source, self._options)
        if not earlier:
            return read.ticks
        try:
            repeats = overlap.repeats(
                pl.concat(earlier, how="diagonal"), read.ticks, bars=read.bars, unnamed=read.unnamed
            )
        except DataError as error:
            raise DataError(f"{read.label}: {error}") from None
        if repeats.is_empty():
            return read.ticks
        self._say(f"{read.label}: {len(repeats):,} ticks are also in an earlier file, and are played once")
        return read.ticks.with_row_index().filter(~pl.col("index").is_in(repeats.implode())).drop("index")


def _merged(parts: list[pl.DataFrame]) -> Ticks:
    frame = pl.concat(parts, how="diagonal")
    if not frame["turn"].is_sorted():
        frame = frame.sort("turn", maintain_order=True)
    names = frame["symbol"].unique(maintain_order=True)
    known = names.to_physical().to_numpy()
    code_of = np.zeros(known.max() + 1, np.int64)
    code_of[known] = np.arange(len(known))
    ts, price, volume = (frame[name].to_numpy(writable=True) for name in ("ts", "price", "volume"))
    return Ticks(names.to_list(), code_of[frame["symbol"].to_physical().to_numpy()], ts, price, volume, _quotes(frame))


def _quotes(frame: pl.DataFrame) -> Floats | None:
    if not set(QUOTE_FIELDS) & set(frame.columns):
        return None
    unknown = np.full(frame.height, np.nan)
    return np.column_stack([frame[name].to_numpy() if name in frame else unknown for name in QUOTE_FIELDS])
