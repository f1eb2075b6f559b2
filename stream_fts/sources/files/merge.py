"""Ticks that wait for their turn, in memory or on disk, and the external merge sort of files of the same period."""

import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, takewhile
from typing import IO, NamedTuple

import polars as pl

from stream_fts.sources.files.order import by_turn
from stream_fts.state.recording import Day

IN_MEMORY = 700_000
"""Rows. The rest go to a temporary file that has no name."""
PLAIN_BYTES = 200 << 20
"""Past this size the file is compressed, from 36 bytes a tick to about 10."""
KEPT_TICKS = 2_500_000
"""Past this many, the ticks that wait in memory are merged into one run on disk."""
CHUNKS = 100
"""Of such a run. It keeps at most one in memory."""
END = 2**63 - 1


class SpillFile:
    """One thread may put while another takes."""

    def __init__(self, *, all_on_disk: bool = False) -> None:
        self._put = self._taken = 0
        self._in_memory = 0 if all_on_disk else IN_MEMORY
        self._file: IO[bytes] | None = None
        self._position = threading.Lock()

    def put(self, frame: pl.DataFrame) -> Callable[[], pl.DataFrame] | None:
        """A function that gives the frame back, or None if there is no room on the disk either."""
        if self._put - self._taken + frame.height <= self._in_memory:
            self._put += frame.height
            return partial(self._take, frame)
        with suppress(OSError), self._position:
            if not self._file:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it is closed with this object)
                weakref.finalize(self, self._file.close)
            file, start = self._file, self._file.seek(0, 2)
            data = frame.write_ipc(None, compression="lz4" if start > PLAIN_BYTES else "uncompressed").getbuffer()
            if file.write(data) == (size := len(data)):
                return partial(self._read, file, start, size)
        return None

    def _read(self, file: IO[bytes], start: int, size: int) -> pl.DataFrame:
        with self._position:
            file.seek(start)
            data = file.read(size)
        return pl.read_ipc(data)

    def _take(self, frame: pl.DataFrame) -> pl.DataFrame:
        self._taken += frame.height
        return frame


class _Chunk(NamedTuple):
    first_turn: int
    rows: int
    load: Callable[[], pl.DataFrame]


@dataclass
class _Run:
    """Ticks in the order of their `turn`: `head` in memory, and then the `chunks`. `ends` bounds each symbol's."""

    head: pl.DataFrame
    ends: dict[str, int]
    recording: str | None = None
    chunks: deque[_Chunk] = field(default_factory=deque)

    def take_before(self, turn: int) -> pl.DataFrame:
        while self.chunks and self.chunks[0].first_turn < turn:
            self.head = pl.concat([self.head, self.chunks.popleft().load()])
        cut = int(self.head["turn"].search_sorted(turn, side="left"))
        taken, self.head = self.head[:cut], self.head[cut:]
        return taken


class Merge:
    """Tables go in by their first turn. Ticks come out by turn, and those of one turn in the order of their tables."""

    def __init__(self) -> None:
        self._runs: list[_Run] = []
        self._spill = SpillFile(all_on_disk=True)

    def add(self, ticks: pl.DataFrame, symbols: frozenset[str], day: Day | None) -> None:
        self._runs.append(_Run(ticks, dict.fromkeys(symbols, ticks["turn"][-1]), day and day.recording))

    def take_before(self, turn: int, day: Day | None = None) -> Iterator[pl.DataFrame]:
        """Yield the ticks before a turn, in bounded parts. All of a recording's earlier days come before its `day`."""
        chunks = sorted(
            chunk[:2] for run in self._runs for chunk in takewhile(lambda chunk: chunk.first_turn < turn, run.chunks)
        )
        cuts, rows = list[int](), 0
        for first_turn, count in chunks:
            if (rows := rows + count) > KEPT_TICKS // 4:
                cuts, rows = [*cuts, first_turn], count
        for cut in (*cuts, turn):
            ends = (END if cut == turn and day and run.recording == day.recording else cut for run in self._runs)
            if parts := [part for part in map(_Run.take_before, self._runs, ends) if part.height]:
                yield by_turn(pl.concat(parts, how="diagonal"))
        self._runs = [run for run in self._runs if run.head.height or run.chunks]
        self._spill_if_many()

    def of_symbols(self, symbols: frozenset[str], start: int) -> list[pl.DataFrame]:
        """The waiting ticks of these symbols, which a table that begins at `start` may repeat."""
        found = []
        for run in self._runs:
            if (end := max((run.ends[name] for name in symbols & run.ends.keys()), default=-END)) >= start:
                chunks = (chunk.load() for chunk in run.chunks if chunk.first_turn <= end)
                found += [part.filter(pl.col("symbol").is_in(symbols)) for part in chain([run.head], chunks)]
        return [part for part in found if part.height]

    def _spill_if_many(self) -> None:
        """Only neighbours are merged, which keeps the order of equal turns."""
        fresh = list(takewhile(lambda run: not run.chunks and not run.recording, reversed(self._runs)))[::-1]
        if sum(run.head.height for run in fresh) <= KEPT_TICKS:
            return
        ticks, ends = by_turn(pl.concat([run.head for run in fresh], how="diagonal")), dict[str, int]()
        for name, end in chain.from_iterable(run.ends.items() for run in fresh):
            ends[name] = max(end, ends.get(name, end))
        merged = _Run(ticks.clear(), ends)
        for part in ticks.iter_slices(KEPT_TICKS // CHUNKS + 1):
            # With no room on the disk, it has to stay in memory.
            merged.chunks.append(_Chunk(part["turn"][0], part.height, self._spill.put(part) or part.clone))
        self._runs[-len(fresh) :] = [merged]
