"""The tables of a run: each input is read once, kept until its turn, and given out in order of time."""

import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import IO, NamedTuple, TypeAlias

import polars as pl

from stream_fts.errors import DataError, UsageError
from stream_fts.hours import Hours
from stream_fts.progress import Progress
from stream_fts.sources.files.locate import Source, sources_of
from stream_fts.sources.files.merge import SpillFile
from stream_fts.sources.files.options import NoTicksError, ReadOptions
from stream_fts.sources.files.read import Table, read_table
from stream_fts.times import DAY

Input: TypeAlias = Path | pl.DataFrame
_KIND_OF_FILE = re.compile(r"(?i)[-_. ]?(agg|book)?(trade|ticker|tick|quote|bidask|n?bbo|book|depth|成交|五檔|報價)s?")


class OutOfOrderError(DataError):
    """A prefetched file turned out to be out of time order."""


class Traded(NamedTuple):
    """A symbol of a file of trades, and the times between which quotes count as beside them."""

    symbol: str
    start: int
    end: int


@dataclass(eq=False)
class Entry:
    """One table. `table` is without its ticks, which `fetch` gives once if they could be kept."""

    source: Source | pl.DataFrame
    start: int
    end: int
    trades: int
    ends: dict[str, int]
    """The time of each symbol's last tick, if those are wanted."""
    table: Table
    fetch: Callable[[], pl.DataFrame] | None
    quotes_of: dict[str, list[Traded]] = field(default_factory=dict)
    """If it is a file of quotes beside its trades: those, by its own symbols."""


class InputTables:
    """The inputs' tables, in order of time.

    That order is certain only when the last file has been read. With `prefetch`, a thread reads the files, and each is
    given out at once on the assumption that they were named in order. If they were not, the caller must begin again.
    """

    def __init__(
        self,
        inputs: Sequence[Input],
        options: ReadOptions,
        progress: Progress,
        stdin: IO[bytes] | None = None,
        *,
        with_ends: bool = False,
    ) -> None:
        self.total: int | None = None
        """The number of trades, overlap included, once the order is settled."""
        self.ends: dict[str, int] = {}
        """The time of each symbol's last tick, if `with_ends`."""
        self._with_ends, self.doubts = with_ends, list[str]()
        self._inputs, self._options, self._progress, self._stdin = inputs, options, progress, stdin
        self._entries: list[Entry] = []
        self._spill, self._trades, self._given = SpillFile(), 0, 0
        self._changed = threading.Condition()
        self._failure: BaseException | None = None
        self._prefetching = self._ended = self._closed = self._out_of_order = False

    def __enter__(self) -> None:
        """Reading begins only with `prefetch` or `check`."""

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Begin no further file. Wait for the one in hand, unless a signal is ending the run."""
        with self._changed:
            self._closed = True
            if self._prefetching and issubclass(kind or Exception, Exception):
                self._changed.wait_for(lambda: self._ended)

    def prefetch(self) -> None:
        """Begin to read in a thread. Call it inside `with`."""
        if not self._prefetching and not self._ended:
            threading.Thread(target=self._run, args=[self.sources], name="prefetch", daemon=True).start()
            self._prefetching = True

    def check(self) -> None:
        """Raise what has stopped the reading. Without `prefetch`, first read all."""
        if not self._prefetching and not self._ended:
            self._run(self.sources)
        if self._failure:
            raise self._failure

    def read_all(self) -> int:
        """Wait until all are read, and return `total`. After an `OutOfOrderError` they are given out anew."""
        self.check()
        with self._changed:
            self._changed.wait_for(lambda: self._ended)
        self.check()
        given, self.total = self._entries[: self._given], self._trades
        self._entries.sort(key=_span)
        if given != self._entries[: self._given]:
            self._given, self._out_of_order = 0, True
            raise OutOfOrderError("the files were not named in order of time")
        return self._trades

    @property
    def hours(self) -> Hours | None:
        """The trading hours of the files' exchange, if they are all of one. All must have been read."""
        hours = {entry.table.understanding.hours for entry in self._entries}
        return hours.pop() if len(hours) == 1 else None

    def was_out_of_order(self) -> bool:
        """Whether tables were given out in the wrong order. It waits until all are read, and raises what has stopped
        that."""
        if self._given:
            with suppress(OutOfOrderError):
                self.read_all()
        return self._out_of_order

    def __iter__(self) -> Iterator[Entry]:
        self._given = 0
        while self._has_next():
            self._given += 1
            yield self._entries[self._given - 1]

    def _has_next(self) -> bool:
        if self.total is None:
            with self._changed:
                self._changed.wait_for(lambda: not self._prefetching or self._ended or self._given < len(self._entries))
            last_and_next = self._entries[max(self._given - 1, 0) : self._given + 1]
            if not self._prefetching or self._ended or last_and_next != sorted(last_and_next, key=_span):
                self.read_all()
        return self._given < len(self._entries)

    def ticks_of(self, entry: Entry) -> pl.DataFrame:
        fetch, entry.fetch = entry.fetch, None
        if fetch:
            return fetch()
        table = read_table(entry.source, self._options)
        return (_as_quotes(table, entry.quotes_of, keep=self._options.quotes) if entry.quotes_of else table).ticks

    @cached_property
    def sources(self) -> list[Source | pl.DataFrame]:
        """A pipe is read here, in the caller's thread, where a signal can end the wait."""
        sources: list[Source | pl.DataFrame] = []
        for given in self._inputs:
            sources += (
                sources_of(given, self._options.max_unpacked_mb, self._stdin) if isinstance(given, Path) else [given]
            )
        return sources

    def _run(self, sources: list[Source | pl.DataFrame]) -> None:
        try:
            self._read_sources(sources)
        except BaseException as failure:
            self._failure = failure
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _read_sources(self, sources: list[Source | pl.DataFrame]) -> None:
        readable, mids = False, []
        self._options = replace(self._options, is_one_of_many=len(sources) > 1)
        for source in sources:
            try:
                table = read_table(source, self._options)
                if table.understanding.is_mids and table.ticks.height and len(sources) > 1:
                    mids.append(self._entry(source, table))  # Its trades may be in a file yet to come.
                else:
                    self._add(source, table)
                readable = True
                del table  # Its ticks are put aside, and must not stay in memory while the next file is read.
            except NoTicksError as error:
                if len(sources) == 1:
                    raise
                self._progress.say(f"skipped {error}")
        trades = list(self._entries)
        for entry in mids:
            if beside := _trades_beside(entry, trades):
                table = replace(entry.table, ticks=self.ticks_of(entry))
                self._add(entry.source, _as_quotes(table, beside, keep=self._options.quotes), beside)
            else:
                self._announce(entry.table)
                self._append(entry)
        if not readable:
            raise DataError(f"none of the {len(sources)} files holds ticks")
        if not self._entries:
            globs = " or ".join(self._options.symbol)
            raise UsageError(f"no symbol matches --symbol {globs}: it takes a whole name or a glob, such as 'TX2*'")

    def _entry(self, source: Source | pl.DataFrame, table: Table) -> Entry:
        """Put the table's ticks aside, and keep what is needed of them meanwhile."""
        ticks = table.ticks
        # Files are put in order by their trades, so that reading quotes changes no forecast.
        traded = ticks["turn"].filter(ticks["price"].is_not_nan())
        turns = traded if len(traded) else ticks["turn"]
        start, end = (table.day.start, table.day.start) if table.day else (turns[0], turns[-1])
        ends = dict(ticks.group_by("symbol").agg(pl.max("ts")).iter_rows()) if self._with_ends else {}
        without_ticks = replace(table, ticks=pl.DataFrame())
        return Entry(source, start, end, len(traded), ends, without_ticks, self._spill.put(ticks))

    def _add(
        self, source: Source | pl.DataFrame, table: Table, quotes_of: dict[str, list[Traded]] | None = None
    ) -> None:
        self._announce(table)
        if table.ticks.height:
            self._append(replace(self._entry(source, table), quotes_of=quotes_of or {}))

    def _announce(self, table: Table) -> None:
        if self._closed:
            raise DataError("the reading was stopped")
        self._progress.say(table.summary)
        for doubt in table.doubts:
            self.doubts.append(f"{table.label}: {doubt}")
            self._progress.warn(self.doubts[-1])

    def _append(self, entry: Entry) -> None:
        for symbol, last in entry.ends.items():
            self.ends[symbol] = max(last, self.ends.get(symbol, last))
        with self._changed:
            self._entries.append(entry)
            self._trades += entry.trades
            self._changed.notify_all()


def _span(entry: Entry) -> tuple[int, int]:
    return entry.start, entry.end


def _trades_beside(quotes: Entry, trades: Iterable[Entry]) -> dict[str, list[Traded]]:
    """The trades within half a day of each symbol's quotes. A symbol from a file's name may differ by a word."""
    traded, unnamed = dict[str, list[Traded]](), quotes.table.understanding.unnamed
    for own in trades:
        start, end = own.start - DAY // 2, own.end + DAY // 2
        for name in own.table.symbols if start < quotes.end and quotes.start < end else ():
            traded.setdefault(_key(name, unnamed=unnamed), []).append(Traded(name, start, end))
    return {name: traded[key] for name in quotes.table.symbols if (key := _key(name, unnamed=unnamed)) in traded}


def _key(symbol: str, *, unnamed: bool) -> str:
    return _KIND_OF_FILE.sub("", symbol) if unnamed else symbol


def _as_quotes(table: Table, traded: dict[str, list[Traded]], *, keep: bool) -> Table:
    """Alone, a file's mids are the series. Its rows beside trades are quotes of those, or without `keep` left out."""
    spans = pl.DataFrame(
        [(name, *own) for name in traded for own in traded[name]], ["of", *Traded._fields], orient="row"
    )
    rows = table.ticks.select("ts", of=pl.col("symbol").cast(pl.String)).with_row_index().sort("ts")
    found = rows.join_asof(spans.sort("start"), left_on="ts", right_on="start", by="of", check_sortedness=False)
    found = found.sort("index")
    is_quote = (found["ts"] < found["end"]).fill_null(False)
    ticks = table.ticks.with_columns(
        symbol=found["symbol"].zip_with(is_quote, found["of"]).cast(pl.Categorical),
        price=pl.when(is_quote).then(float("nan")).otherwise("price"),
        volume=pl.when(is_quote).then(0.0).otherwise("volume"),
    )
    note = f"{is_quote.sum():,} of its rows are beside trades in another file, so they are quotes, which only marks use"
    return replace(
        table,
        ticks=ticks if keep else ticks.filter(~is_quote),
        symbols=frozenset(ticks["symbol"].unique()),
        summary=f"{table.summary}; {note}",
    )
