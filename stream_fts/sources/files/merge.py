"""An external merge sort: ticks that wait for other files of the same period, in memory or in sorted runs on disk."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, takewhile
from typing import NamedTuple

import polars as pl

from stream_fts.sources.files.order import by_turn
from stream_fts.sources.files.spill import SpillFile
from stream_fts.state.recording import Day

KEPT_TICKS = 2_500_000
"""Past this many, the ticks that wait in memory are merged into one run on disk."""
CHUNKS = 100
"""Of such a run. It keeps at most one in memory."""
END = 2**63 - 1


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
        """In parts of a bounded size. Before a `day` of a recording comes all of the day before, at any stamp."""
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
