"""A trade that comes on two channels, as Shioaji's Tick and Quote, counts once."""

from collections.abc import Callable, Iterable

import numpy as np

from stream_fts.jit import Record

REMEMBERED, MAX_SYMBOLS = 32, 200_000
TWINS = np.dtype([("tags", np.int64, REMEMBERED)])


class Twins:
    """Each symbol's latest trades that have come on one channel only.

    A tag names a trade, and its sign the channel. Trades that look alike on one channel are thus all kept.
    `earlier` gives the tags that a symbol starts with.
    """

    def __init__(self, earlier: Callable[[str], Iterable[int]] = lambda symbol: ()) -> None:
        self._earlier = earlier
        self._waiting: dict[str, list[int]] = {}

    def is_second(self, symbol: str, tag: int) -> bool:
        if symbol not in self._waiting:
            if len(self._waiting) >= MAX_SYMBOLS:
                return False
            self.restore(symbol, self._earlier(symbol))
        waiting = self._waiting.setdefault(symbol, [])
        if -tag in waiting:
            waiting.remove(-tag)
            return True
        waiting.append(tag)
        del waiting[:-REMEMBERED]
        return False

    def parts(self, symbol: str) -> dict[str, Record]:
        """What the symbol's snapshot must hold."""
        if not (waiting := self._waiting.get(symbol)):
            return {}
        record = np.zeros(1, TWINS)
        record["tags"][0, : len(waiting)] = waiting
        return {"twins": record[0]}

    def waiting(self, symbols: Iterable[str]) -> dict[str, list[int]]:
        return {symbol: list(self._waiting[symbol]) for symbol in symbols if symbol in self._waiting}

    def restore(self, symbol: str, tags: Iterable[int]) -> None:
        self._waiting.pop(symbol, None)
        if waiting := [int(tag) for tag in tags if tag]:
            self._waiting[symbol] = waiting
