"""Deduplication: a trade that comes on two channels, as on Shioaji's Tick and Quote, counts once."""

from collections.abc import Callable, Iterable

import numpy as np

from stream_fts.jit import Record
from stream_fts.state.snapshot import Snapshot
from stream_fts.state.stored_names import DEDUPLICATION_PART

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

    def is_duplicate(self, symbol: str, tag: int) -> bool:
        if symbol not in self._unmatched:
            if len(self._unmatched) >= _MAX_SYMBOLS:
                return False
            self.restore(symbol, self._stored_tags(symbol))
        unmatched = self._unmatched.setdefault(symbol, [])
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


def tags_in(snapshot: Snapshot) -> Iterable[int]:
    return snapshot.parts[DEDUPLICATION_PART]["tags"][0].tolist() if DEDUPLICATION_PART in snapshot.parts else ()
