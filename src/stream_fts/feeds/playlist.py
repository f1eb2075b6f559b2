"""Many files as one series: in time order, with overlap played once, and few of them in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from stream_fts.errors import DataError, UsageError
from stream_fts.feeds import table
from stream_fts.feeds.options import NoTicksError, ReadOptions
from stream_fts.feeds.sources import Source, sources_of
from stream_fts.ticks import Ticks, to_datetime

KEPT_TICKS = 2_500_000
"""Up to this many ticks stay in memory from the survey. Later files are read again when their turn comes."""


@dataclass
class _Entry:
    source: Source
    start: int
    end: int
    ticks: pl.DataFrame | None


class Playlist:
    """Every file is read once up front, so that a bad one stops the run before anything is played."""

    def __init__(
        self,
        paths: list[Path],
        options: ReadOptions,
        say: Callable[[str], None],
        stdin: IO[bytes] | None = None,
    ) -> None:
        self._options, self._say = options, say
        self._entries: list[_Entry] = []
        self.total = 0
        """The number of ticks, overlap included."""
        sources = [source for path in paths for source in sources_of(path, options.max_unpacked_mb, stdin)]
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
            raise UsageError(f"no symbol matches --symbol {' or '.join(options.symbols)}")
        self._entries.sort(key=lambda entry: (entry.start, entry.end))

    def _survey(self, source: Source) -> None:
        read = table.read(source, self._options)
        self._say(read.summary)
        if read.ticks.height:
            self.total += read.ticks.height
            turns = read.ticks["turn"]
            self._entries.append(_Entry(source, turns[0], turns[-1], read.ticks if self.total <= KEPT_TICKS else None))

    def __iter__(self) -> Iterator[Ticks]:
        """Play the files, once."""
        held = None
        for entry in self._entries:
            if held is not None:
                due = int(held["turn"].search_sorted(entry.start, side="left"))
                if due:
                    yield _to_ticks(held[:due])
                held = held[due:] if due < held.height else None
            ticks = table.read(entry.source, self._options).ticks if entry.ticks is None else entry.ticks
            entry.ticks = None
            held = ticks if held is None else self._merge(held, ticks, entry.source.label)
        if held is not None:
            yield _to_ticks(held)

    def _merge(self, held: pl.DataFrame, new: pl.DataFrame, label: str) -> pl.DataFrame:
        cut = int(new["turn"].search_sorted(held["turn"][-1], side="right"))
        fresh = _without_repeats(held, new[:cut], label) if cut else new[:0]
        if fresh.height < cut:
            self._say(f"{label}: {cut - fresh.height:,} ticks are also in an earlier file, and are played once")
        return pl.concat([pl.concat([held, fresh]).sort("turn", maintain_order=True), new[cut:]])


def _without_repeats(held: pl.DataFrame, new: pl.DataFrame, label: str) -> pl.DataFrame:
    """Equal trades are separate trades, so a tick repeats only as often as the earlier file has it."""
    if new["turn"][0] == held["turn"][-1] and not held.equals(new):
        return new  # One series, cut in two within a second.
    shared = pl.col("symbol").is_in(list(set(held["symbol"].unique()) & set(new["symbol"].unique())))
    key = ["symbol", "ts", "price", "nth"]
    nth = pl.int_range(pl.len()).over(key[:-1]).alias("nth")
    old, again = held.filter(shared).with_columns(nth), new.with_row_index().filter(shared).with_columns(nth)
    unmatched = old.join(again, on=key, how="anti")
    clash = again.join(old, on=key, how="anti").join(unmatched, on=["symbol", "ts"], how="semi")
    if clash.height:
        symbol, ts = clash.sort("index")["symbol", "ts"].row(0)
        raise DataError(
            f"{label}: it gives other prices for {symbol} at {to_datetime(ts):%Y-%m-%d %H:%M:%S} UTC than an "
            "earlier file: play only one of them, or give different series different names"
        )
    repeats = again.join(old, on=key, how="semi")["index"]
    return new.with_row_index().filter(~pl.col("index").is_in(repeats.implode())).drop("index")


def _to_ticks(frame: pl.DataFrame) -> Ticks:
    names = frame["symbol"].unique(maintain_order=True)
    known = names.to_physical().to_numpy()
    code_of = np.zeros(known.max() + 1, np.int64)
    code_of[known] = np.arange(len(known))
    columns = (frame[name].to_numpy(writable=True) for name in ("ts", "price", "volume"))
    return Ticks(names.to_list(), code_of[frame["symbol"].to_physical().to_numpy()], *columns)
