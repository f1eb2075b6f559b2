"""Many files as one series: in time order, with overlap played once, and few of them in memory."""

from collections.abc import Callable, Iterator, Sequence
from typing import IO, TypeAlias

import numpy as np
import polars as pl

from stream_fts.errors import DataError
from stream_fts.jit import Floats
from stream_fts.sources.files import overlap
from stream_fts.sources.files.inputs import Entry, Input, InputTables
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.order import by_turn
from stream_fts.ticks import QUOTE_FIELDS, Ticks

KEPT_TICKS = 2_500_000
"""The most ticks held back to be merged by time with other symbols' files."""
_Held: TypeAlias = list[tuple[Entry, pl.DataFrame]]


class Playlist:
    """The ticks of many files, in batches.

    Every file is read up front, so that a bad one stops the run before anything is played.
    """

    def __init__(
        self, inputs: Sequence[Input], options: ReadOptions, say: Callable[[str], None], stdin: IO[bytes] | None = None
    ) -> None:
        self._tables, self._say = InputTables(inputs, options, say, stdin), say
        self.total = self._tables.read_all()

    def __iter__(self) -> Iterator[Ticks]:
        return play(self._tables, self._say)


def play(tables: InputTables, say: Callable[[str], None], size: int | None = None) -> Iterator[Ticks]:
    """Batches of at most `size`. `held` are the ticks read that are not yet due. Notes wait until the order is sure."""
    held: _Held = []
    notes: list[str] = []
    for entry in tables:
        cuts = [int(ticks["turn"].search_sorted(entry.start, side="left")) for _, ticks in held]
        if _is_too_much(held, cuts, tables):
            notes.append(f"{len(held)} files of the same period are played before the rest, to save memory")
            cuts = [ticks.height for _, ticks in held]
        if any(cuts):
            yield from _merged([ticks[:cut] for (_, ticks), cut in zip(held, cuts, strict=True)], size)
        held = [
            (earlier_entry, ticks[cut:])
            for (earlier_entry, ticks), cut in zip(held, cuts, strict=True)
            if cut < ticks.height
        ]
        earlier = [ticks for earlier_entry, ticks in held if earlier_entry.table.symbols & entry.table.symbols]
        if (ticks := _fresh(entry, tables.ticks_of(entry), earlier, notes)).height:
            held.append((entry, ticks))
        while notes and tables.total is not None:
            say(notes.pop(0))
    for note in notes:
        say(note)
    if held:
        yield from _merged([ticks for _, ticks in held], size)


def _is_too_much(held: _Held, cuts: list[int], tables: InputTables) -> bool:
    """Held ticks can go early if no symbol's own order would suffer, which is all that forecasts need."""
    if sum(ticks.height for _, ticks in held) - sum(cuts) <= KEPT_TICKS:
        return False
    later = tables.remaining()
    return not any(
        earlier_entry.table.symbols & other.table.symbols and other.start <= earlier_entry.end
        for earlier_entry, _ in held
        for other in later
    )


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


def _merged(parts: list[pl.DataFrame], size: int | None) -> Iterator[Ticks]:
    frame = by_turn(pl.concat(parts, how="diagonal"))
    return map(_as_ticks, frame.iter_slices(size or frame.height))


def _as_ticks(frame: pl.DataFrame) -> Ticks:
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
