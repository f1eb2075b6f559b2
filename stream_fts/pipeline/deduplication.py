"""Deduplication: a trade that comes on two channels, as on Shioaji's Tick and Quote, counts once."""

from collections.abc import Callable, Iterable, Iterator
from hashlib import blake2b

import numpy as np

from stream_fts.jit import Floats, Ints, Mask, Record
from stream_fts.state.snapshot import DEDUPLICATION_PART, Snapshot
from stream_fts.ticks import Ticks, rows_by_code
from stream_fts.times import to_datetime

TICK_CHANNEL, QUOTE_CHANNEL = 1, -1
REMEMBERED, _MAX_SYMBOLS = 32, 200_000
"""The unmatched trades of a symbol, which covers the lag between two channels, and the symbols that have any."""
_TAGS = np.dtype([("tags", np.int64, REMEMBERED)])


class Deduplicator:
    """The tags of each symbol's latest trades that have come on one channel only.

    A tag is a hash of a trade, and its sign is the channel. So a duplicate has the opposite tag, and equal trades on
    one channel are all kept. `stored_tags` gives those that a symbol starts with.
    """

    def __init__(self, stored_tags: Callable[[str], Iterable[int]] = lambda symbol: ()) -> None:
        self._stored_tags = stored_tags
        self._unmatched: dict[str, list[int]] = {}

    def duplicates(self, ticks: Ticks, tags: Floats) -> Mask:
        """Which rows have already come on the other channel. `tags` has each one's channel and total volume."""
        found, tagged = np.zeros(len(ticks), bool), tags[:, 0].nonzero()[0]
        for rows in map(tagged.take, rows_by_code(ticks.codes[tagged]) if len(tagged) else ()):
            symbol, channels = ticks.names[ticks.codes[rows[0]]], tags[rows, 0]
            unmatched, total = self._tags_of(symbol), channels.sum()
            other_channel_waits = min(unmatched, default=0) < 0 if total > 0 else max(unmatched, default=0) > 0
            if abs(total) == len(rows) and not other_channel_waits:
                # On one channel alone nothing can match, so only the trades that will be remembered need a tag.
                unmatched += _tags(ticks, rows[-REMEMBERED:], tags)
                del unmatched[:-REMEMBERED]
            else:
                found[rows] = [self.is_duplicate(symbol, tag) for tag in _tags(ticks, rows, tags)]
        return found

    def _tags_of(self, symbol: str) -> list[int]:
        if symbol not in self._unmatched:
            if len(self._unmatched) >= _MAX_SYMBOLS:
                return []
            self.restore(symbol, self._stored_tags(symbol))
        return self._unmatched.setdefault(symbol, [])

    def is_duplicate(self, symbol: str, tag: int) -> bool:
        unmatched = self._tags_of(symbol)
        if -tag in unmatched:
            unmatched.remove(-tag)
            return True
        unmatched.append(tag)
        del unmatched[:-REMEMBERED]
        return False

    def parts(self, symbol: str) -> dict[str, Record]:
        """What the symbol's snapshot must hold."""
        if not (unmatched := self._unmatched.get(symbol)):
            return {}
        record = np.zeros(1, _TAGS)
        record["tags"][0, : len(unmatched)] = unmatched
        return {DEDUPLICATION_PART: record[0]}

    def unmatched(self, symbols: Iterable[str]) -> dict[str, list[int]]:
        return {symbol: list(self._unmatched[symbol]) for symbol in symbols if symbol in self._unmatched}

    def restore(self, symbol: str, tags: Iterable[int]) -> None:
        self._unmatched.pop(symbol, None)
        if unmatched := [int(tag) for tag in tags if tag]:
            self._unmatched[symbol] = unmatched


def _tags(ticks: Ticks, rows: Ints, tags: Floats) -> Iterator[int]:
    """A trade is known by the day's total volume and its price, or else by its time, price and volume.

    Snapshots hold these tags, so the formula is part of their format.
    """
    for row, (channel, total), price in zip(
        rows.tolist(), tags[rows].tolist(), ticks.price[rows].tolist(), strict=True
    ):
        trade = (
            (total, price)
            if total
            else (to_datetime(ticks.ts.item(row)).isoformat(), price, ticks.volume.item(row) or None)
        )
        yield int(channel) * (int.from_bytes(blake2b(repr(trade).encode(), digest_size=7).digest()) + 1)


def tags_in(snapshot: Snapshot) -> Iterable[int]:
    return snapshot.parts[DEDUPLICATION_PART]["tags"][0].tolist() if DEDUPLICATION_PART in snapshot.parts else ()
