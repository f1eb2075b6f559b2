"""Every input read once and put aside, and the order in which they are played."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, TypeAlias

import polars as pl

from stream_fts.errors import DataError, UsageError
from stream_fts.files.locate import Source, sources_of
from stream_fts.files.options import NoTicksError, ReadOptions
from stream_fts.files.read import Table, read_table
from stream_fts.files.shelf import Shelf

Input: TypeAlias = Path | pl.DataFrame


class OutOfOrderError(DataError):
    """Files were given out in haste, and one that was read later comes before them."""


@dataclass(eq=False)
class Entry:
    """One table. `table` is without its ticks, which `fetch` gives once if they could be kept."""

    source: Source | pl.DataFrame
    start: int
    end: int
    table: Table
    fetch: Callable[[], pl.DataFrame] | None


class Survey:
    """The inputs' tables, in order of time.

    Only the last file can settle that order. But after `hasten`, a thread reads them and each is given out as it
    comes, on the bet that they were named in order.
    """

    def __init__(
        self, inputs: Sequence[Input], options: ReadOptions, say: Callable[[str], None], stdin: IO[bytes] | None = None
    ) -> None:
        self.total: int | None = None
        """The number of trades, overlap included, once the order is settled."""
        self._inputs, self._options, self._say, self._stdin = inputs, options, say, stdin
        self._entries: list[Entry] = []
        self._shelf, self._trades, self._given = Shelf(), 0, 0
        self._news = threading.Condition()
        self._failure: BaseException | None = None
        self._in_haste = self._ended = self._closed = self._misplayed = False

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Begin no further file. Wait for the one in hand, unless a signal is ending the run."""
        with self._news:
            self._closed = True
            if self._in_haste and issubclass(kind or Exception, Exception):
                self._news.wait_for(lambda: self._ended)

    def hasten(self) -> None:
        """Call it inside `with`."""
        if not self._in_haste and not self._ended:
            threading.Thread(target=self._run, args=[self._sources()], name="survey", daemon=True).start()
            self._in_haste = True

    def check(self) -> None:
        """Raise what has stopped the reading. Without `hasten`, first read all."""
        if not self._in_haste and not self._ended:
            self._run(self._sources())
        if self._failure:
            raise self._failure

    def settle(self) -> int:
        """Wait until all are read, and return `total`. After an `OutOfOrderError` they are given out anew."""
        self.check()
        with self._news:
            self._news.wait_for(lambda: self._ended)
        self.check()
        given, self.total = self._entries[: self._given], self._trades
        self._entries.sort(key=_span)
        if given != self._entries[: self._given]:
            self._given, self._misplayed = 0, True
            raise OutOfOrderError("the files were not named in order of time")
        return self._trades

    def was_misplayed(self) -> bool:
        """Whether the bet was lost. It waits until all are read, and raises what has stopped that."""
        if self._given:
            with suppress(OutOfOrderError):
                self.settle()
        return self._misplayed

    def __iter__(self) -> Iterator[Entry]:
        self._given = 0
        while self._has_next():
            self._given += 1
            yield self._entries[self._given - 1]

    def _has_next(self) -> bool:
        if self.total is None:
            with self._news:
                self._news.wait_for(lambda: not self._in_haste or self._ended or self._given < len(self._entries))
            last_and_next = self._entries[max(self._given - 1, 0) : self._given + 1]
            if not self._in_haste or self._ended or last_and_next != sorted(last_and_next, key=_span):
                self.settle()
        return self._given < len(self._entries)

    def remaining(self) -> list[Entry]:
        """The last that was given out, and all after it."""
        self.settle()
        return self._entries[self._given - 1 :]

    def ticks_of(self, entry: Entry) -> pl.DataFrame:
        fetch, entry.fetch = entry.fetch, None
        return fetch() if fetch else read_table(entry.source, self._options).ticks

    def _sources(self) -> list[Source | pl.DataFrame]:
        """A pipe is read here, in the caller's thread, where a signal can end the wait."""
        sources: list[Source | pl.DataFrame] = []
        for own in self._inputs:
            sources += sources_of(own, self._options.max_unpacked_mb, self._stdin) if isinstance(own, Path) else [own]
        return sources

    def _run(self, sources: list[Source | pl.DataFrame]) -> None:
        try:
            self._read_all(sources)
        except BaseException as failure:
            self._failure = failure
        with self._news:
            self._ended = True
            self._news.notify_all()

    def _read_all(self, sources: list[Source | pl.DataFrame]) -> None:
        readable = False
        for source in sources:
            try:
                self._read(source)
                readable = True
            except NoTicksError as error:
                if len(sources) == 1:
                    raise
                self._say(f"skipped {error}")
        if not readable:
            raise DataError(f"none of the {len(sources)} files holds ticks")
        if not self._entries:
            globs = " or ".join(self._options.symbols)
            raise UsageError(f"no symbol matches --symbol {globs}: it takes a whole name or a glob, such as 'TX2*'")

    def _read(self, source: Source | pl.DataFrame) -> None:
        read = read_table(source, self._options)
        if self._closed:
            raise DataError("the reading was stopped")
        self._say(read.summary)
        if read.ticks.height:
            # Files are put in order by their trades, so that reading quotes changes no forecast.
            traded = read.ticks["turn"].filter(read.ticks["price"].is_not_nan())
            turns = traded if len(traded) else read.ticks["turn"]
            entry = Entry(source, turns[0], turns[-1], replace(read, ticks=pl.DataFrame()), self._shelf.put(read.ticks))
            with self._news:
                self._entries.append(entry)
                self._trades += len(traded)
                self._news.notify_all()


def _span(entry: Entry) -> tuple[int, int]:
    return entry.start, entry.end
